/** The options and operands that the directives share. */
import { InputError } from "../../../api/base.ts";
import { JSON_OPTION, type Operand, type Option } from "../../framework/command.ts";
import { quiet, verbose } from "../../framework/directives.ts";
import { isHereInMount } from "../../framework/mounts.ts";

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

type Switch<Name> = { name: Name; short: string; summary: string };

function flag<Name extends string>(short: string, name: Name, summary: string): Switch<Name> {
  return { name, short, summary };
}

function valued<Name extends string>(
  short: string,
  name: Name,
  summary: string,
  value: string,
): Switch<Name> & { value: string } {
  return { name, short, summary, value };
}

const SHARED = [
  VOLUMES,
  CACHE,
  verbose("Print more"),
  quiet("Print less"),
  flag("A", "all-pfs", "Rebalance, reblock or clean up every PFS"),
  flag("F", "force", "Clean up even what is not due"),
  flag("y", "yes", "Ask for no confirmation"),
  flag("r", "recursive", "Go into directories"),
  valued("t", "timeout", "Stop after this long", "SECONDS"),
  valued("c", "cycle-file", "Go on from where this file says the last run stopped", "FILE"),
  valued("m", "memory", "The memory for deduplication", "SIZE"),
  flag("2", "two-way", "Let the two ends of a mirror agree on what to send"),
  flag("B", "bulk", "Send a mirror's first pass in one piece"),
  valued("S", "split", "The size of the pieces of a mirror's first pass", "SIZE"),
  valued("b", "bandwidth", "The most that a mirror sends in a second", "SIZE"),
  valued("i", "interval", "The pause between a mirror's passes", "SECONDS"),
  valued("e", "scoreboard", "Keep a mirror's progress in this file", "FILE"),
  valued("p", "port", "The port for ssh", "PORT"),
  flag("X", "compress", "Have ssh compress"),
  valued("R", "restrict-command", "Allow only these directives", "DIRECTIVE[,...]"),
  valued("T", "restrict-path", "Allow only locations below this one", "LOCATION"),
  { name: "dry-run", summary: "Say what would be removed, and change nothing" },
  JSON_OPTION,
] as const satisfies Option[];

/** All that may come before a directive's name. Each directive lists the ones that it takes. */
export const DIRECTIVE_OPTIONS: readonly Option[] = SHARED;

type Shared = (typeof SHARED)[number];
type Named<Name> = Omit<Extract<Shared, { name: Name }>, "summary"> & { summary: string };

/** One of the options above, with what it means to one directive. */
export function directiveOption<Name extends Shared["name"]>(
  name: Name,
  summary?: string,
): Named<Name> {
  const found = SHARED.find((one) => one.name === name) as Named<Name>;
  return { ...found, summary: summary ?? found.summary };
}

export const DRY_RUN = directiveOption("dry-run");

export const ALL_PFS = directiveOption("all-pfs", "Do every PFS of the file system");

/** The environment of the directives that deduplicate. */
export const SCRATCH = [{
  name: "TMPDIR",
  summary: "Where dedup sorts what does not fit in its memory",
}];

/** For the directives that can be stopped, and resumed by a later run. */
export const PACE_OPTIONS = [
  directiveOption("timeout", "Stop after this long; 0 is never"),
  { ...directiveOption("cycle-file"), complete: "file" },
] as const satisfies Option[];

export const FILE_SYSTEM: Operand = {
  name: "LOCATION",
  complete: "file",
  summary: "An image, or any path in one",
};

/** As on DragonFly, a missing location means the working directory, which must be in a mount. */
export function givenOrHere(operands: readonly string[]): readonly string[] {
  if (operands.length > 0) return operands;
  if (isHereInMount()) return ["."];
  throw new InputError("the working directory is in no HAMMER mount; name an image");
}
