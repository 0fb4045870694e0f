/** `hammer cleanup`, and the directives that stop and configure it. */
import { FsError, InputError, process } from "../../../api/base.ts";
import {
  abortCleanups,
  cleanup,
  editConfig,
  formatTid,
  installConfig,
  readConfig,
  type RoutineStart,
  type TaskReport,
} from "../../../api/hammer.ts";
import { type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs, quiet, verbose, WORKS } from "../../framework/directives.ts";
import { everyMount } from "../../framework/mounts.ts";
import { flush, print, printJson, reportError, shown } from "../../framework/output.ts";
import { interruptibly, prunedText, reportDamage } from "./long_run.ts";
import { ALL_PFS, directiveOption, DRY_RUN, FILE_SYSTEM, givenOrHere, SCRATCH } from "./options.ts";
import { withHexTids } from "./text.ts";

const OUTCOMES = {
  "done": "run",
  "stopped": "run - stopped, to go on next time",
  "not due": "skip",
  "disabled": "disabled",
  "failed": "failed",
} as const;

export const COMMANDS: readonly Command[] = [
  command({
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
    async run({ options, operands, access }) {
      const { force, allPfs, dryRun } = options;
      const locations = operands.length > 0 ? operands : everyMount("hammer", access);
      const say = (line: string): void => {
        if (options.json || options.quiet) return;
        print(line);
        flush();
      };
      const title = (path: string): string => `cleanup ${shown(path).padEnd(20)} -`;
      const onStart = ({ pfs, directory, migrated }: RoutineStart, path: string): void => {
        const note = migrated ? " (migrating)" : "";
        say(`${title(path)}${note} handle PFS#${pfs} using ${shown(directory)}`);
      };
      const onRepeat = (pfs: number, path: string): void =>
        say(`${title(path)} PFS#${pfs} already handled`);
      const onTask = (report: TaskReport, path: string): void => {
        const { task, outcome, error } = report;
        const words = dryRun && outcome === "done" ? "would run" : OUTCOMES[outcome];
        say(`${task.padStart(20)} - ${words}`);
        if (error) reportError(new InputError(`${task} failed: ${error}`), path);
        if (!dryRun && !options.verbose) return;
        for (const line of detailsOf(report, dryRun)) say(`    ${line}`);
      };
      const how = { ...access, force, allPfs, dryRun, onRepeat, onTask };
      const results = await interruptibly(
        onStart,
        (stop) => cleanup(locations, { ...how, ...stop }),
      );
      for (const { path, damaged } of results) reportDamage(path, damaged);
      if (options.json) printJson(withHexTids(results));
    },
  }),
  command({
    name: "abort-cleanup",
    summary: "Stop the cleanups that are running",
    description: "Stops yours or, as root, everyone's. Each keeps its place for its next run.",
    environment: [{
      name: "TMPDIR",
      summary: "Where the cleanups leave their marks (default: /tmp)",
    }],
    examples: [{ summary: "All of them", command: "hammerfs hammer abort-cleanup" }],
    compatibility: WORKS,
    run: () => abortCleanups().forEach((pid) => print(`Terminated cleanup process ${pid}`)),
  }),
  command({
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
    async run({ options, operands, access }) {
      const [location, file] = givenOrHere(operands);
      if (file !== undefined) return await installConfig(location, file, access);
      const text = await readConfig(location, access);
      if (options.json) return printJson({ text: text ?? null });
      if (text === undefined) {
        throw new FsError("ENOENT", "no configuration found; cleanup makes one")
          .during("open", location);
      }
      for (const line of text.replace(/\n$/, "").split("\n")) {
        print(line.split("\t").map(shown).join("\t"));
      }
    },
  }),
  command({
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
    async run({ operands, access }) {
      const [location] = givenOrHere(operands);
      const isChanged = await editConfig(location, runEditor, access);
      if (!isChanged) print("hammer viconfig: no changes were made");
    },
  }),
];

function detailsOf(
  { expiredLinks = [], expired = [], link, pruned }: TaskReport,
  dryRun: boolean,
): string[] {
  const would = dryRun ? "would " : "";
  const lines = [...expiredLinks, ...expired.map(formatTid)].map((name) =>
    `${would}expire ${shown(name)}`
  );
  if (link) lines.push(`${would}create ${shown(link)}`);
  if (pruned?.removedSnapshots) lines.push(`${would}remove ${pruned.removedSnapshots} snapshots`);
  if (pruned) lines.push(prunedText(pruned, dryRun));
  return lines;
}

async function runEditor(file: string): Promise<void> {
  const editor = process.env("EDITOR") || process.env("VISUAL") || "vi";
  const { code } = await new Deno.Command("sh", { args: ["-c", `${editor} "$1"`, "sh", file] })
    .spawn().status;
  if (code !== 0) throw new InputError(`the editor '${editor}' failed with status ${code}`);
}
