/** The directives that keep a file system compact and fast: rebalance, reblock and dedup. */
import { InputError, parseSize } from "../../../api/base.ts";
import {
  BIG_BLOCK_BYTES,
  dedup,
  freeLevel,
  NODE_BYTES,
  rebalance,
  reblock,
  type ReblockKind,
} from "../../../api/hammer.ts";
import { type CallOf, type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs, verbose } from "../../framework/directives.ts";
import { print, printJson, shown } from "../../framework/output.ts";
import {
  forJson,
  interruptibly,
  outcomeText,
  paceOf,
  type PaceValues,
  positionText,
} from "./long_run.ts";
import { ALL_PFS, directiveOption, FILE_SYSTEM, PACE_OPTIONS, SCRATCH } from "./options.ts";

const DEDUP_OPTIONS = [
  directiveOption("memory", "The most that its table takes (default: 1g)"),
  ...PACE_OPTIONS,
  verbose("Say how many passes it took"),
  JSON_OPTION,
] as const;

export const COMMANDS: readonly Command[] = [
  command({
    name: "rebalance",
    summary: "Even out the nodes of the B-Tree",
    description: "Joins the nodes that pruning has left with few elements.",
    operands: [FILE_SYSTEM, {
      name: "SATURATION",
      optional: true,
      summary: "How full to make them, from 50 to 100 percent (default: 85)",
    }],
    options: [ALL_PFS, ...PACE_OPTIONS, JSON_OPTION],
    examples: [{ summary: "Every PFS", command: "hammerfs hammer -A rebalance hammer.img" }],
    compatibility: differs("It packs the nodes in its own way, so its counts are not the same."),
    async run({ options, operands: [location, percent], access }) {
      const [saturation, { allPfs }] = [percentage(percent, 85, 50), options];
      const report = await interruptibly(
        (resume?: Uint8Array) => {
          if (!options.json) print(`rebalance start ${positionText(resume)}`);
        },
        (stop) =>
          rebalance(location, { ...access, ...paceOf(options), ...stop, allPfs, saturation }),
      );
      if (options.json) return printJson(forJson(report));
      print(`Rebalance ${shown(location)} ${outcomeText(report)}`);
      printFigures("Rebalance:", [
        `${report.scannedNodes} B-Tree nodes scanned`,
        `${report.deletedNodes} B-Tree nodes deleted`,
        // Nothing else runs during a step, so nothing collides. Scripts look for the line.
        "0 collision retries",
        `${report.changedNodes} B-Tree nodes rebalanced`,
      ]);
    },
  }),
  reblockCommand("reblock", "Empty the big-blocks that are partly used"),
  reblockCommand("reblock-btree", "Reblock only the B-Tree's nodes", "btree"),
  reblockCommand("reblock-inodes", "Reblock only inodes", "inodes"),
  reblockCommand("reblock-dirs", "Reblock only directories", "dirs"),
  reblockCommand("reblock-data", "Reblock only file data", "data"),
  command({
    name: "dedup",
    summary: "Store equal data blocks once",
    description: `Finds blocks of one PFS with the same length and CRC, and shares those whose bytes
      are the same. It needs version 5 or later. Follow it with reblock to get the space back.`,
    operands: [FILE_SYSTEM],
    options: DEDUP_OPTIONS,
    environment: SCRATCH,
    examples: [{ summary: "In little memory", command: "hammerfs hammer -m 64m dedup hammer.img" }],
    compatibility: differs(
      `A run that -t stops exits with 0, and keeps its place only with -c. The second hash, whose
      collisions the report calls SHA's, is XXH64. -v prints the number of passes, not the range of
      each.`,
    ),
    run: (call) => runDedup(call, false),
  }),
  command({
    name: "dedup-simulate",
    summary: "Estimate what dedup would save",
    description: "Goes by the CRCs alone, so it reads no file data and writes nothing.",
    operands: [FILE_SYSTEM],
    options: DEDUP_OPTIONS,
    environment: SCRATCH,
    examples: [{
      summary: "Of the root PFS",
      command: "hammerfs hammer dedup-simulate hammer.img",
    }],
    compatibility: differs("-v prints the number of passes, not the range of each."),
    run: (call) => runDedup(call, true),
  }),
];

function reblockCommand(name: string, summary: string, kind?: ReblockKind): Command {
  return command({
    name,
    summary,
    description: `A big-block can be used again only once it is wholly free. This moves what lies in
      those that are at most FILL percent full, in the order of its keys. When space is short it
      first empties the emptiest, whichever PFS uses them, so it also works on a full file system.`,
    operands: [FILE_SYSTEM, {
      name: "FILL",
      optional: true,
      summary: "From 0 to 100 (the default)",
    }],
    options: [ALL_PFS, ...PACE_OPTIONS, JSON_OPTION],
    examples: [{ summary: "Free space quickly", command: `hammerfs hammer ${name} hammer.img 80` }],
    compatibility: differs(
      `Blocks that dedup has shared stay shared. A big-block that is still being filled is left alone
      unless it has many holes. Every kind of record is looked for from the first key, so
      reblock-dirs also finds the entries that lie beside their inodes.`,
    ),
    async run({ options, operands: [location, percent], access }) {
      const [fill, kinds, { allPfs }] = [percentage(percent, 100, 0), kind && [kind], options];
      const report = await interruptibly(
        (resume?: Uint8Array) => {
          if (options.json) return;
          print(`reblock start ${positionText(resume)}`);
          print(`free level ${freeLevel(fill)}/${BIG_BLOCK_BYTES}`);
        },
        (stop) =>
          reblock(location, { ...access, ...paceOf(options), ...stop, allPfs, kinds, fill }),
      );
      if (options.json) return printJson(forJson(report));
      print(`Reblock ${shown(location)} ${outcomeText(report)}`);
      printFigures("Reblocked:", [
        `${report.movedNodes}/${report.nodes} B-Tree nodes`,
        `${report.movedNodes * NODE_BYTES}/${report.nodes * NODE_BYTES} B-Tree bytes`,
        `${report.movedRecords}/${report.records} data elements`,
        `${report.movedBytes}/${report.bytes} data bytes`,
      ]);
    },
  });
}

async function runDedup(
  { options, operands: [location], access }: CallOf<
    PaceValues & { memory?: string; verbose: number; json: boolean }
  >,
  simulate: boolean,
): Promise<void> {
  const memory = options.memory === undefined ? undefined : parseSize(options.memory);
  const report = await interruptibly(
    () => {},
    (stop) => dedup(location, { ...access, ...paceOf(options), ...stop, memory, simulate }),
  );
  const name = simulate ? "Dedup-simulate" : "Dedup";
  const { referencedBytes, allocatedBytes } = report;
  const ratio = allocatedBytes && referencedBytes / allocatedBytes;
  if (options.json) return printJson({ ...forJson(report), ratio });
  print(`${name} running\n${name} ${shown(location)} ${outcomeText(report)}`);
  if (options.verbose) print(`${report.passes} B-Tree passes`);
  if (simulate) return print(`Simulated dedup ratio = ${ratio.toFixed(2)}`);
  const figures = {
    "referenced": sizeText(referencedBytes),
    "allocated": sizeText(allocatedBytes),
    "skipped": sizeText(report.skippedBytes),
    "CRC collisions": report.crcCollisions,
    "SHA collisions": report.hashCollisions,
    "big-block underflows": report.underflows,
    "new dedup records": report.sharedRecords,
    "new dedup bytes": report.sharedBytes,
  };
  printFigures(
    `Dedup ratio = ${ratio.toFixed(2)} (in this run)`,
    Object.entries(figures).map(([what, figure]) => `${`${figure}`.padStart(8)} ${what}`),
  );
}

function percentage(text: string | undefined, standard: number, least: number): number {
  const value = text === undefined ? standard : Number(/^(\d+)%?$/.exec(text)?.[1]);
  if (value >= least && value <= 100) return value;
  throw new InputError(`'${text}' is not a percentage from ${least} to 100`);
}

function printFigures(title: string, lines: readonly string[]): void {
  print([title, ...lines].join("\n    "));
}

/** A size as DragonFly's dedup prints it: at most four digits, rounded down. */
function sizeText(bytes: number): string {
  let power = 0;
  for (; bytes >= 10_000; power++) bytes = Math.floor(bytes / 1024);
  return `${bytes} ${["", ..."KMGTPE"][power]}B`;
}
