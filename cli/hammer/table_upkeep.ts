/** The rows of the directives that keep a file system compact and fast. */
import type { ReblockKind } from "../../core/hammer/api.ts";
import { type Command, JSON_OPTION, type Option } from "../framework/command.ts";
import {
  differs,
  directiveOption,
  DRY_RUN,
  FILE_SYSTEM,
  PACE_OPTIONS,
  quiet,
  verbose,
  WORKS,
} from "../commands/hammer/options.ts";

const ALL_PFS = directiveOption("all-pfs", "Do every PFS of the file system");

const SCRATCH = [{ name: "TMPDIR", summary: "Where dedup sorts what does not fit in its memory" }];

const DEDUP_OPTIONS: readonly Option[] = [
  directiveOption("memory", "The most that its table takes (default: 1g)"),
  ...PACE_OPTIONS,
  verbose("Say how many passes it took"),
  JSON_OPTION,
];

function reblockRow(name: string, summary: string, kind?: ReblockKind): Command {
  return {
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
    load: async () => (await import("./upkeep.ts")).reblock(kind && [kind]),
  };
}

export const UPKEEP_DIRECTIVES: readonly Command[] = [
  {
    name: "cleanup",
    summary: "Snapshot, prune, rebalance, deduplicate and reblock, as each falls due",
    description:
      `Goes by the PFS's configuration, and first makes one if there is none: a snapshot a
      day, kept for 60 days; five minutes a day of pruning, rebalancing and reblocking; and a full
      reblock every 30 days. A day has passed when midnight has. See config for the format.

      Links, and notes of the last runs, go in /var/hammer/root or /var/hammer/PFS-LINK of the root
      PFS, or before version 3 in the PFS's /snapshots, from where the first run after an upgrade
      moves them. Without a location, it cleans up every HAMMER mount.`,
    operands: [{ ...FILE_SYSTEM, optional: true, repeats: true }],
    options: [
      directiveOption("force", "Run even what is not due"),
      ALL_PFS,
      DRY_RUN,
      verbose("Say what is expired, created and pruned"),
      quiet(),
      JSON_OPTION,
    ],
    environment: SCRATCH,
    examples: [{
      summary: "Once a day, from cron",
      command: "hammerfs hammer -A cleanup hammer.img",
    }],
    compatibility: differs(
      `The snapshots directory is inside the file system, not on the host. A bad line in the
      configuration stops it before anything is changed. It prints one line for the PFS and one for
      each task, without dots or the tasks' own messages. -A and --dry-run are additions.`,
    ),
    load: () => import("./cleanup.ts"),
  },
  {
    name: "abort-cleanup",
    summary: "Stop the cleanups that are running",
    description: "Stops yours or, as root, everyone's. Each keeps its place for its next run.",
    environment: [{
      name: "TMPDIR",
      summary: "Where the cleanups leave their marks (default: /tmp)",
    }],
    examples: [{ summary: "All of them", command: "hammerfs hammer abort-cleanup" }],
    compatibility: WORKS,
    load: async () => (await import("./running.ts")).abortCleanup,
  },
  {
    name: "config",
    summary: "Print or replace the configuration of cleanup",
    description:
      `The lines are 'snapshots PERIOD RETENTION [any]', and 'TASK PERIOD MAX-RUNTIME' for
      prune, rebalance, dedup, reblock and recopy. Times end in d, h, m or s, and # starts a comment.
      A period of 0 turns a task off, and a runtime of 0 is unlimited.

      'snapshots 0d 30d' only expires snapshots, and 'snapshots 0d 0d' makes each prune remove all
      history. Only links named snap-YYYYMMDD[-HHMM] expire or, with 'any', all that end in - or .
      and such a date.`,
    operands: [
      { ...FILE_SYSTEM, optional: true },
      { name: "FILE", optional: true, complete: "file", summary: "The configuration to install" },
    ],
    options: [JSON_OPTION],
    examples: [{
      summary: "Keep a week of snapshots",
      command: "printf 'snapshots 1d 7d\\nprune 1d 5m\\n' | hammerfs hammer config hammer.img -",
    }],
    compatibility: differs(
      "A file with a bad line is refused. A good one is stored in lower case, with plain line ends.",
    ),
    load: async () => (await import("./config.ts")).config,
  },
  {
    name: "viconfig",
    summary: "Edit the configuration of cleanup",
    operands: [{ ...FILE_SYSTEM, optional: true }],
    environment: [
      { name: "EDITOR", summary: "The editor" },
      { name: "VISUAL", summary: "The editor, if EDITOR is not set (default: vi)" },
    ],
    examples: [{
      summary: "Turn the defaults on",
      command: "EDITOR=\"sed -i 's/^#\\([a-z]\\)/\\1/'\" hammerfs hammer viconfig hammer.img",
    }],
    compatibility: differs("An edit with a bad line is not installed, and its file is kept."),
    load: async () => (await import("./config.ts")).viconfig,
  },
  {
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
    load: async () => (await import("./upkeep.ts")).rebalance,
  },
  reblockRow("reblock", "Empty the big-blocks that are partly used"),
  reblockRow("reblock-btree", "Reblock only the B-Tree's nodes", "btree"),
  reblockRow("reblock-inodes", "Reblock only inodes", "inodes"),
  reblockRow("reblock-dirs", "Reblock only directories", "dirs"),
  reblockRow("reblock-data", "Reblock only file data", "data"),
  {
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
    load: async () => (await import("./upkeep.ts")).dedup(false),
  },
  {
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
    load: async () => (await import("./upkeep.ts")).dedup(true),
  },
];
