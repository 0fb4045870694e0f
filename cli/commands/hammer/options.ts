/** The options and operands that the directives share. */
import { JSON_OPTION, type Operand, type Option } from "../../framework/command.ts";
import { quiet, verbose } from "../../framework/directives.ts";

export { differs, quiet, verbose, WORKS } from "../../framework/directives.ts";

export const VOLUMES = {
  name: "volumes",
  short: "f",
  value: "VOLUME[:VOLUME...]",
  complete: "file",
  summary: "The volumes to read directly",
} as const satisfies Option;

export const CACHE = {
  name: "cache",
  short: "C",
  value: "SIZE[:BUFFERS]",
  summary:
    "The cache for direct reads (default: 16m), and the 16 KiB buffers in a read (default: 4)",
} as const satisfies Option;

function option(short: string, name: string, summary: string, value?: string): Option {
  return { name, short, summary, ...value ? { value } : {} };
}

/** Each directive's row names the ones that it takes. */
export const DIRECTIVE_OPTIONS: readonly Option[] = [
  VOLUMES,
  CACHE,
  verbose("Print more"),
  quiet("Print less"),
  option("A", "all-pfs", "Rebalance, reblock or clean up every PFS"),
  option("F", "force", "Clean up even what is not due"),
  option("y", "yes", "Ask for no confirmation"),
  option("r", "recursive", "Go into directories"),
  option("t", "timeout", "Stop after this long", "SECONDS"),
  option("c", "cycle-file", "Go on from where this file says the last run stopped", "FILE"),
  option("m", "memory", "The memory for deduplication", "SIZE"),
  option("2", "two-way", "Let the two ends of a mirror agree on what to send"),
  option("B", "bulk", "Send a mirror's first pass in one piece"),
  option("S", "split", "The size of the pieces of a mirror's first pass", "SIZE"),
  option("b", "bandwidth", "The most that a mirror sends in a second", "SIZE"),
  option("i", "interval", "The pause between a mirror's passes", "SECONDS"),
  option("e", "scoreboard", "Keep a mirror's progress in this file", "FILE"),
  option("p", "port", "The port for ssh", "PORT"),
  option("X", "compress", "Have ssh compress"),
  option("R", "restrict-command", "Allow only these directives", "DIRECTIVE[,...]"),
  option("T", "restrict-path", "Allow only locations below this one", "LOCATION"),
  { name: "dry-run", summary: "Say what would be removed, and change nothing" },
  JSON_OPTION,
];

/** One of the options above, with what it means to one directive. */
export function directiveOption(name: string, summary?: string): Option {
  const found = DIRECTIVE_OPTIONS.find((one) => one.name === name)!;
  return { ...found, summary: summary ?? found.summary };
}

export const DRY_RUN: Option = directiveOption("dry-run");

/** For what can be stopped and taken up again. */
export const PACE_OPTIONS: readonly Option[] = [
  directiveOption("timeout", "Stop after this long; 0 is never"),
  { ...directiveOption("cycle-file"), complete: "file" },
];

export const FILE_SYSTEM: Operand = {
  name: "LOCATION",
  complete: "file",
  summary: "An image, or any path in one",
};
