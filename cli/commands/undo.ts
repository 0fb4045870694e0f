/** DragonFly's `undo`. */
import { InputError } from "../../api/base.ts";
import {
  type FileVersions,
  listVersions,
  type RetrievedVersion,
  retrieveVersions,
} from "../../api/inspect.ts";
import { timeText } from "../framework/columns.ts";
import { type Command, command, JSON_OPTION } from "../framework/command.ts";
import { print, printJson, shown, warn } from "../framework/output.ts";
import { differs, verbose } from "../framework/directives.ts";
import { idText, toStdout } from "./inspect_shared.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "undo",
    summary: "Retrieve earlier versions of files on HAMMER",
    description: `Prints the version of each file before the latest, which for a deleted file is its
    last content. It follows the name, so it also finds files that the name stood for earlier. A
    version is a transaction that changed the file; pruning removes them, and a file with the
    nohistory flag has none but the latest. -d and -D also compare directories.

    To reach a file in a directory that is gone, put @@TID after the directory's name.`,
    operands: [{
      name: "LOCATION",
      repeats: true,
      complete: "file",
      summary: "A file, which need not exist any more",
    }],
    options: [
      { name: "list", short: "i", summary: "List the versions" },
      { name: "all", short: "a", summary: "Go through every version" },
      {
        name: "diff",
        short: "d",
        summary: "Print a unified diff from the older version to the newer",
      },
      { name: "reverse", short: "D", summary: "Print one from the newer version to the older" },
      {
        name: "tid",
        short: "t",
        value: "TID|N",
        repeats: true,
        summary: "The version as of 0x..., or N before the latest. Twice: a diff between the two",
      },
      {
        name: "output",
        short: "o",
        value: "FILE",
        complete: "file",
        summary: "Write to this host file. With -a, add .0001 and so on; " +
          "with several files, %s stands for each one's name",
      },
      { name: "beside", short: "u", summary: "Write to NAME.undo.0000 and so on, beside the file" },
      verbose("Report each file written, and each deletion that -a passes over"),
      { ...JSON_OPTION, summary: "List the versions as JSON" },
    ],
    examples: [
      { summary: "List a file's versions", command: "hammerfs undo -i hammer.img/etc/motd" },
      { summary: "Print all of them", command: "hammerfs undo -a hammer.img/etc/motd" },
    ],
    compatibility: differs(
      `A file without the version asked for is an error, and options that contradict each other are
    refused. A change to any part of a file makes a version, not only one to its first block. -i also
    lists a final deletion, and -a prints nothing for one. A TID given to -t is shown with its
    version's time, not 1970. -o writes a file for each version and each operand. Diffs are made
    without the diff program: their times are each version's own mtime in UTC, symlinks in
    directories are not followed, and files over 64 MiB are only said to differ.`,
    ),
    async run({ operands, options, access }) {
      const { list, all, diff, reverse, tid, output, beside, json } = options;
      const [from, to] = tid.map(parseVersion);
      const isToFile = output !== undefined || beside;
      const retrieves = diff || reverse || isToFile || tid.length > 0;
      refuse(list && retrieves, "-i cannot be combined with -d, -D, -o, -u or -t");
      refuse(json && retrieves, "--json only lists versions, as -i does");
      refuse(output !== undefined && beside, "-o cannot be combined with -u");
      refuse(diff && reverse, "-d cannot be combined with -D");
      refuse(all && tid.length > 0, "-a cannot be combined with -t");
      refuse(tid.length > 2, "-t can be given at most twice");
      if (json) return printJson((await listVersions(operands, access)).map(asJson));
      if (list) {
        return (await listVersions(operands, { ...access, stat: false })).forEach(printList);
      }

      const { onOutput: onData, escapeNames } = toStdout();
      await retrieveVersions(operands, {
        ...access,
        ...{ from, to, all, output, beside, onData, escapeNames },
        diff: reverse ? "reverse" : diff || to !== undefined ? "forward" : undefined,
        onFile: all ? printTitle : undefined,
        onVersion(version): void {
          if (version.diff || !isToFile) print(heading(version, reverse));
        },
        onDone(path, outcome): void {
          if (options.verbose) {
            warn(`${path}: ${outcome === "written" ? "written" : "it was deleted"}`);
          }
        },
      });
    },
  }),
];

function refuse(isWrong: boolean, problem: string): void {
  if (isWrong) throw new InputError(problem);
}

/** A transaction id (TID), or how many versions to go back from the latest. */
function parseVersion(text: string): bigint | number {
  if (/^0x[0-9a-f]{1,16}$/i.test(text)) return BigInt(text);
  if (/^\+?\d+$/.test(text)) return Number(text);
  throw new InputError(
    `'${text}' is neither a TID, which starts with 0x, nor a number of versions`,
  );
}

function asJson({ path, versions }: FileVersions): object {
  return {
    path,
    versions: versions.map(({ tid, timeUs, objectId, type = null, size = null }) => ({
      tid: idText(tid),
      timeUs,
      objectId: objectId === undefined ? null : idText(objectId),
      type,
      size,
    })),
  };
}

function printTitle(location: string): void {
  print(`${shown(location)}: ITERATE ENTIRE HISTORY`);
}

function printList({ path, versions }: FileVersions): void {
  printTitle(path);
  let previous: bigint | undefined;
  for (const { tid, timeUs, objectId } of versions) {
    const isReplaced = previous !== undefined && objectId !== previous;
    const note = objectId === undefined ? " file-deleted" : isReplaced ? " inode-change" : "";
    print(`\t${idText(tid)} ${timeText(BigInt(timeUs))}${note}`);
    previous = objectId ?? previous;
  }
}

function heading(
  { location, index, tid, timeUs, diff }: RetrievedVersion,
  isReverse: boolean,
): string {
  if (diff) {
    const until = isReverse ? "" : ` (to ${timeText(BigInt(diff.untilUs))})`;
    return `diff -N -r -u ${diff.paths.map(shown).join(" ")}${until}`;
  }
  const number = `${index}`.padStart(4, "0");
  return `\n>>> ${shown(location)} ${number} ${idText(tid)} ${timeText(BigInt(timeUs))}\n`;
}
