/** The directives that take, list and remove snapshots. */
import { formatSize, InputError } from "../../../api/base.ts";
import {
  formatSnapshotTime,
  formatTid,
  listSnapshots,
  type NewSnapshot,
  type RemovedSnapshot,
  removeLinkedSnapshot,
  removeSnapshots,
  type SnapshotList,
  takeDatedSnapshot,
  takeLinkedSnapshot,
  takeSnapshot,
} from "../../../api/hammer.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { print, printJson, reportError, shown } from "../../framework/output.ts";
import { DRY_RUN, FILE_SYSTEM, givenOrHere } from "./options.ts";
import { isTid, parseTid, withHexTids } from "./text.ts";

const LINK: Operand = {
  name: "LOCATION",
  complete: "file",
  summary: "The link to make, or a directory to make it in as snap-YYYYMMDD-HHMM",
};

const NOTE: Operand = { name: "NOTE", optional: true, summary: "Up to 63 bytes, for snapls" };

const RELATIVE = differs("The link is relative, so that it works in an image and in a mount.");

export const COMMANDS: readonly Command[] = [
  command({
    name: "snap",
    summary: "Take a snapshot, and link to the root as it is then",
    description: "The snapshot is of the PFS that holds the link. It needs version 3 or later.",
    operands: [LINK, NOTE],
    options: [JSON_OPTION],
    examples: [{ summary: "With a name", command: "hammerfs hammer snap hammer.img/before" }],
    compatibility: differs(
      `${RELATIVE.note} It leads to the root of its own PFS, even if that is not mounted by itself.`,
    ),
    run: (call) => snap(call, false),
  }),
  command({
    name: "snaplo",
    summary: "Take a snapshot, and link to a directory as it is then",
    description: "As snap, but the link leads to the past of the directory that it is in.",
    operands: [LINK, NOTE],
    options: [JSON_OPTION],
    examples: [{ summary: "Of /etc", command: "hammerfs hammer snaplo hammer.img/etc/before" }],
    compatibility: RELATIVE,
    run: (call) => snap(call, true),
  }),
  command({
    name: "snapq",
    summary: "Take a snapshot, and print its path",
    description: "It makes no link. A snapshot with a note can also be read as IMAGE@NOTE.",
    operands: [{ ...FILE_SYSTEM, summary: "A directory in the PFS" }, NOTE],
    options: [JSON_OPTION],
    examples: [{ summary: "With a note", command: "hammerfs hammer snapq hammer.img monday" }],
    compatibility: differs("After an image or a link, a slash comes before the @@."),
    async run({ options, operands: [location, note], access }) {
      printNew(await takeSnapshot(location, { ...access, note }), options);
    },
  }),
  command({
    name: "snapls",
    summary: "List the snapshots",
    description: `With --sizes, 'Holds' is what neither the present nor any other snapshot has, and
      'Frees' is the part of that which removing the snapshot and pruning frees today. The rest is
      also in the history after the last snapshot, or within prune-min.`,
    operands: [{ ...FILE_SYSTEM, optional: true, repeats: true }],
    options: [{ name: "sizes", summary: "Show the space that each alone holds" }, JSON_OPTION],
    examples: [{ summary: "With sizes", command: "hammerfs hammer snapls --sizes hammer.img" }],
    compatibility: differs(
      "--sizes is an addition. Before version 3, it lists the links in the snapshots directory.",
    ),
    run: snapls,
  }),
  command({
    name: "snaprm",
    summary: "Remove snapshots",
    description: `Takes links, which it also removes; or a file system and transaction ids; or, in a
      mount, only the ids. The history that a snapshot kept goes with the next prune.`,
    operands: [{
      name: "LINK|LOCATION|TID",
      repeats: true,
      complete: "file",
      summary: "What to remove",
    }],
    options: [DRY_RUN],
    examples: [{
      summary: "By its link",
      command: "hammerfs hammer snap hammer.img/old && hammerfs hammer snaprm hammer.img/old",
    }],
    compatibility: differs("An id that is no snapshot is an error. --dry-run is an addition."),
    run: snaprm,
  }),
  command({
    name: "snapshot",
    summary: "Take a snapshot, and make a link with a name from the date",
    description: `The link is made in a directory as snap-YYYYMMDD-HHMM, or else at a path whose %
      fields are those of strftime. With two operands, the first is what to take the snapshot of,
      and the link may also be on the host. Before version 3 only the link keeps the snapshot.`,
    operands: [
      { ...FILE_SYSTEM, summary: "The file system or, alone, the place of the link" },
      { name: "LINK", optional: true, complete: "file", summary: "A directory, or a format" },
      NOTE,
    ],
    options: [JSON_OPTION],
    examples: [{ summary: "By the day", command: "hammerfs hammer snapshot hammer.img/day-%F" }],
    compatibility: RELATIVE,
    async run({ options, operands, access }) {
      const [of, link, note] = operands.length === 1 ? [undefined, operands[0]] : operands;
      printNew(await takeDatedSnapshot(link, { ...access, of, note }), options);
    },
  }),
];

async function snap(
  { options, operands: [link, note], access }: CallOf<{ json: boolean }>,
  local: boolean,
): Promise<void> {
  const made = await takeLinkedSnapshot(link, { ...access, note, local });
  if (options.json) printNew(made, options);
}

function printNew(made: NewSnapshot, options: { json: boolean }): void {
  if (options.json) printJson(withHexTids(made));
  else print(shown(made.path));
}

async function snapls(
  { options: { sizes, json }, operands, access }: CallOf<{ sizes: boolean; json: boolean }>,
): Promise<void> {
  const all: object[] = [];
  for (const path of givenOrHere(operands)) {
    const list = await listSnapshots(path, { ...access, sizes }).catch((error) =>
      reportError(error, path)
    );
    if (list && json) all.push({ path, ...list });
    else if (list) printList(path, list, sizes);
  }
  if (json) printJson(withHexTids(all));
}

function printList(path: string, { pfs, snapshots }: SnapshotList, hasSizes: boolean): void {
  print(`Snapshots on ${shown(path)}\tPFS#${pfs}`);
  print(`Transaction ID\t\tTimestamp\t\t${hasSizes ? "Holds\t\tFrees\t\t" : ""}Note`);
  for (const { tid, timeUs, note, heldBytes = 0, freedBytes = 0 } of snapshots) {
    const sizes = hasSizes ? [heldBytes, freedBytes].map((n) => formatSize(n).padEnd(8)) : [];
    print([formatTid(tid), formatSnapshotTime(timeUs), ...sizes, shown(note) || "-"].join("\t"));
  }
}

async function snaprm(
  { options: { dryRun }, operands, access }: CallOf<{ dryRun: boolean }>,
): Promise<void> {
  const tids = operands.filter(meansTid).map(parseTid);
  if (tids.length === 0) {
    for (const link of operands) {
      const removed = await removeLinkedSnapshot(link, { ...access, dryRun }).catch((error) =>
        reportError(error, link)
      );
      if (removed && dryRun) printDryRun(removed);
    }
    return;
  }
  if (!operands.slice(1).every(meansTid)) {
    throw new InputError("snaprm takes links, or transaction ids after at most one file system");
  }
  const [location] = givenOrHere(operands.filter((text) => !meansTid(text)));
  const removed = await removeSnapshots(location, tids, { ...access, dryRun });
  if (dryRun) removed.forEach(printDryRun);
}

/** A word such as `cafe` is a transaction id only if no file has that name. */
function meansTid(text: string): boolean {
  if (!isTid(text)) return false;
  try {
    return /^0x/i.test(text) || !Deno.lstatSync(text);
  } catch (error) {
    return error instanceof Deno.errors.NotFound;
  }
}

function printDryRun({ pfs, tid, heldBytes = 0, freedBytes = 0 }: RemovedSnapshot): void {
  const [holds, frees] = [heldBytes, freedBytes].map(formatSize);
  print(
    `Would remove ${formatTid(tid)} of PFS#${pfs}: it alone holds ${holds}, and frees ${frees}`,
  );
}
