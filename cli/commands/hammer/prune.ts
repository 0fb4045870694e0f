/** `hammer prune` and `prune-everything`, which remove history. */
import { InputError } from "../../../api/base.ts";
import {
  formatTid,
  parseThinningRule,
  prune,
  type PruneOptions,
  readPruneRules,
} from "../../../api/hammer.ts";
import { type CallOf, type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { print, printJson, shown, warn } from "../../framework/output.ts";
import {
  forJson,
  interruptibly,
  outcomeText,
  paceOf,
  type PaceValues,
  positionText,
  prunedText,
  reportDamage,
} from "./long_run.ts";
import { DRY_RUN, FILE_SYSTEM, PACE_OPTIONS } from "./options.ts";
import { ageText, withHexTids } from "./text.ts";

const DEFAULT_RULES = "/etc/hammer.conf";

type What = Pick<PruneOptions, "rules" | "everything">;

export const COMMANDS: readonly Command[] = [
  command({
    name: "prune",
    summary: "Drop the history between snapshots",
    description: `Keeps the snapshots in the metadata, those that the directory's links name, and
      those linked from the PFS's snapshots directory. It also keeps all history after the last
      snapshot that is older than prune-min. With no snapshot, it keeps everything. The links say
      which PFS is pruned; without any, it is that of the directory. Follow it with reblock.

      'from AGE to AGE every TIME' thins the history between two ages to one state in each interval.
      Times end in s, m, h, d, M or y. 'using FILE' takes such rules from the lines 'prune LOCATION
      from ...' of a file, by default /etc/hammer.conf. 'everything' is prune-everything.`,
    operands: [
      { ...FILE_SYSTEM, summary: "A directory of links, which may be on the host; or a PFS" },
      {
        name: "RULE",
        optional: true,
        repeats: true,
        complete: ["from", "to", "every", "using", "everything"],
        summary: "from AGE to AGE every TIME, using [FILE], or everything",
      },
    ],
    options: [...PACE_OPTIONS, DRY_RUN, JSON_OPTION],
    examples: [
      {
        summary: "See what would go",
        command: "hammerfs hammer snapq hammer.img && hammerfs hammer prune --dry-run hammer.img",
      },
      { summary: "By age", command: "hammerfs hammer prune hammer.img from 1h to 1d every 30m" },
    ],
    compatibility: differs(
      `One snapshot is enough to prune up to, and the links in the PFS's snapshots directory always
      count. /etc/hammer.conf is read only after 'using'. The report names the operand, not the
      directory that the links lead to. --dry-run is an addition.`,
    ),
    run: async (call) => run(call, await whatToPrune(call)),
  }),
  command({
    name: "prune-everything",
    summary: "Drop all history",
    description: `Removes all history of one PFS, and all its snapshots, whatever prune-min says.
      Links stay, and lead to what is left. A slave keeps the state that it shows.`,
    operands: [FILE_SYSTEM],
    options: [...PACE_OPTIONS, DRY_RUN, JSON_OPTION],
    examples: [{
      summary: "Of the root PFS",
      command: "hammerfs hammer prune-everything hammer.img",
    }],
    compatibility: { status: "works", note: "--dry-run is an addition." },
    run: (call) => run(call, { everything: true }),
  }),
];

async function whatToPrune(
  { operands: [location, ...words], access }: CallOf<unknown>,
): Promise<What> {
  if (words.length === 0) return {};
  if (words.join(" ") === "everything") return { everything: true };
  if (words[0] === "from") return { rules: [parseThinningRule(words)] };
  if (words[0] === "using" && words.length <= 2) {
    return await readPruneRules(location, words[1] ?? DEFAULT_RULES, access);
  }
  throw new InputError(
    `after ${location} comes 'from AGE to AGE every TIME', 'using' or 'everything'`,
  );
}

async function run(
  { options, operands: [location], access }: CallOf<
    PaceValues & { dryRun: boolean; json: boolean }
  >,
  what: What,
): Promise<void> {
  const { dryRun } = options;
  let start: Uint8Array | undefined;
  const { pfs, pruneMinSeconds, ...report } = await interruptibly(
    (resume?: Uint8Array) => start = resume,
    (stop) => prune(location, { ...access, ...paceOf(options), ...stop, ...what, dryRun }),
  );
  reportDamage(location, report.damaged);
  if (options.json) return printJson(withHexTids({ pfs, dryRun, ...forJson(report) }));
  const { kept, horizon, removedSnapshots } = report;
  const name = `Prune ${shown(location).replace(/\/*$/, "/")}`;
  // DragonFly calls the snapshots between which it prunes "teeth".
  const teeth = what.rules ? [] : kept.filter((tid) => tid <= horizon);
  if (!what.rules && kept.length > teeth.length) {
    const spared = `the teeth of the first ${kept.length - teeth.length} snapshots`;
    print(`${name}: prune_min: Will not clean between ${spared}`);
  }
  for (let i = teeth.length - 1; i >= 0; i--) {
    print(`TID ${formatTid(teeth[i - 1] ?? 1n).slice(2)} - ${formatTid(teeth[i]).slice(2)}`);
  }
  const basis = what.rules ? `${what.rules.length} rules` : `${teeth.length} snapshots`;
  print(`${name}: ${what.everything ? "EVERYTHING" : basis}`);
  if (!what.everything && !what.rules && teeth.length === 0) {
    const cause = kept.length > 0 ? "no snapshot is older than prune-min" : "No snapshots found";
    return warn(`${cause}, so all history is kept`);
  }
  print(`${name}: objspace ${positionText(start)} 7fffffffffffffff:ffff pfs_id ${pfs}`);
  print(`${name}: prune_min is ${ageText(pruneMinSeconds)}`);
  if (!dryRun || report.resume) print(`${name} ${outcomeText(report, " ")}`);
  if (dryRun && removedSnapshots > 0) print(`Would remove ${removedSnapshots} snapshots`);
  print(prunedText(report, dryRun));
}
