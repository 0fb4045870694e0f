/** The directives for PFSs (pseudo file systems), the separate trees of one file system. */
import { formatSize } from "../../../api/base.ts";
import {
  createPfs,
  destroyPfs,
  downgradePfs,
  type PfsReport,
  type PfsStatus,
  pfsStatus,
  updatePfs,
  upgradePfs,
} from "../../../api/hammer.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { differs, WORKS } from "../../framework/directives.ts";
import { confirm } from "../../framework/input.ts";
import { print, printJson, shown } from "../../framework/output.ts";
import { countDown } from "./countdown.ts";
import { directiveOption, DRY_RUN, givenOrHere } from "./options.ts";
import { parseSettings, pfsLines, withHexTids } from "./text.ts";

const PFS: Operand = {
  name: "LOCATION",
  complete: "file",
  summary: "The link to a PFS, any path in one, or IMAGE@LABEL",
};

const NEW_LINK: Operand = {
  name: "LOCATION",
  complete: "file",
  summary: "Where to make the link to the PFS; it must be in the root PFS",
};

const SETTINGS: Operand = {
  name: "SETTING",
  optional: true,
  repeats: true,
  complete: [
    "label=",
    "prune-min=",
    "snapshots=",
    "snapshots-clear",
    "shared-uuid=",
    "unique-uuid=",
    "sync-beg-tid=",
    "sync-end-tid=",
  ],
  summary: "NAME=VALUE, as for pfs-update",
};

const MAKE_MASTER = "hammerfs hammer pfs-master hammer.img/home label=home";
const MAKE_SLAVE = "hammerfs hammer pfs-slave hammer.img/backup";

export const COMMANDS: readonly Command[] = [
  command({
    name: "pfs-status",
    summary: "Print a PFS's settings",
    operands: [{ ...PFS, optional: true, repeats: true }],
    options: [JSON_OPTION],
    examples: [{ summary: "Of the root PFS", command: "hammerfs hammer pfs-status hammer.img" }],
    compatibility: WORKS,
    async run({ options, operands, access }) {
      const all = await pfsStatus(givenOrHere(operands), access);
      if (options.json) return printJson(all.map(jsonOf));
      for (const one of all) {
        print(
          [`${shown(one.path)}\tPFS#${one.id} {`, ...pfsLines(one, one.version), "}"].join("\n"),
        );
      }
    },
  }),
  command({
    name: "pfs-master",
    summary: "Create a PFS that can be written",
    description:
      `A PFS has its own inode numbers, snapshots and history, and shares the space of the
      file system. It is reached through a symlink to @@PFS and its id in five digits or, if it has
      a label, as IMAGE@LABEL. Removing the link does not remove the PFS.`,
    operands: [NEW_LINK, SETTINGS],
    options: [JSON_OPTION],
    examples: [{ summary: "With a label", command: MAKE_MASTER }],
    compatibility: WORKS,
    run: (call) => create(call, false),
  }),
  command({
    name: "pfs-slave",
    summary: "Create a PFS that mirrors another",
    description: `A slave is read-only, and shows its master as of the last transfer that finished.
      Until the first one its link leads nowhere. Give it the shared-uuid of its master.`,
    operands: [NEW_LINK, SETTINGS],
    options: [JSON_OPTION],
    examples: [{ summary: "An empty one", command: MAKE_SLAVE }],
    compatibility: WORKS,
    run: (call) => create(call, true),
  }),
  command({
    name: "pfs-update",
    summary: "Change a PFS's settings",
    description: `label=TEXT names it. prune-min=Nd or prune-min=[Nd/]hh[:mm[:ss]] is how long prune
      keeps all history. snapshots=/PATH is where cleanup keeps its links, from the root of PFS 0,
      and snapshots-clear goes back to the default.

      shared-uuid=UUID must be the same in a master and its mirrors, and unique-uuid=UUID nowhere
      else. sync-beg-tid=TID and sync-end-tid=TID are a mirror's to set: wrong ones break it.`,
    operands: [PFS, { ...SETTINGS, summary: "NAME=VALUE, or snapshots-clear" }],
    options: [JSON_OPTION],
    examples: [{
      summary: "Keep three days of all history",
      command: "hammerfs hammer pfs-update hammer.img prune-min=3d",
    }],
    compatibility: differs(
      `A label that is too long is refused, not cut. snapshots= is a path inside the file system.
      snapshots-clear needs no '='.`,
    ),
    async run({ options, operands: [location, ...words], access }) {
      printSettings(await updatePfs(location, parseSettings(words), access), options);
    },
  }),
  command({
    name: "pfs-upgrade",
    summary: "Make a slave a master",
    description: `What an unfinished transfer brought is removed first. Stop writing to the old
      master: two masters cannot be mirrored into each other.`,
    operands: [PFS],
    examples: [{
      summary: "Take over from a lost master",
      command: `${MAKE_SLAVE} && hammerfs hammer pfs-upgrade hammer.img/backup`,
    }],
    compatibility: WORKS,
    async run({ operands: [location], access }) {
      print(`pfs-upgrade of ${title(await upgradePfs(location, access))} succeeded`);
    },
  }),
  command({
    name: "pfs-downgrade",
    summary: "Make a master a slave",
    description: "The PFS becomes read-only, and stays as it is until it is mirrored into.",
    operands: [PFS],
    examples: [{
      summary: "Freeze a PFS",
      command: `${MAKE_MASTER} && hammerfs hammer pfs-downgrade hammer.img/home`,
    }],
    compatibility: WORKS,
    async run({ operands: [location], access }) {
      print(`pfs-downgrade of ${title(await downgradePfs(location, access))} succeeded`);
    },
  }),
  command({
    name: "pfs-destroy",
    summary: "Remove a PFS and all that it holds",
    description:
      `It asks on stdin, and twice for a master. If it is cut short, the PFS is left as an
      empty slave, and running it again finishes the job.`,
    operands: [PFS],
    options: [DRY_RUN, directiveOption("yes", "Has no effect here, as on DragonFly")],
    examples: [{
      summary: "From a script",
      command: `${MAKE_SLAVE} && yes | hammerfs hammer pfs-destroy hammer.img/backup`,
    }],
    compatibility: differs(
      `It counts down only on a terminal, and elsewhere ends each question's line. --dry-run is an
      addition.`,
    ),
    async run({ options: { dryRun }, operands: [location], access }) {
      const pfs = await destroyPfs(location, { ...access, dryRun, confirm: askToDestroy });
      if (!pfs.contents) return print(`pfs-destroy of PFS#${pfs.id} succeeded!`);
      const { records, bytes, snapshots } = pfs.contents;
      const what = `${records} records, ${formatSize(bytes)} and ${snapshots} snapshots`;
      print(`Would destroy ${title(pfs)}: ${what}`);
    },
  }),
];

async function create(
  { options, operands: [link, ...words], access }: CallOf<{ json: boolean }>,
  slave: boolean,
): Promise<void> {
  const made = await createPfs(link, { ...parseSettings(words), slave }, access);
  if (!options.json) print(`Creating PFS#${made.id}\tsucceeded!`);
  printSettings(made, options);
}

async function askToDestroy(pfs: PfsStatus): Promise<boolean> {
  print(`You have requested that ${title(pfs)} be destroyed`);
  print("This will irrevocably destroy all data on this PFS!!!!!");
  if (!await confirm("Do you really want to do this?")) return false;
  if (!pfs.slave) {
    print("This PFS is currently setup as a MASTER!");
    if (!await confirm("Are you absolutely sure you want to destroy it?")) return false;
  }
  await countDown(`Destroying ${title(pfs)}`);
  return true;
}

function printSettings(report: PfsReport, options: { json: boolean }): void {
  if (options.json) printJson(jsonOf(report));
  else print([shown(report.path), ...pfsLines(report, report.version)].join("\n"));
}

function jsonOf({ version: _, ...report }: PfsReport): unknown {
  return withHexTids(report);
}

function title({ id, label }: PfsStatus): string {
  return `PFS#${id} (${shown(label)})`;
}
