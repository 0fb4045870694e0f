/** The `newfs_hammer2` program. */
import { InputError } from "../../api/base.ts";
import { newfsHammer2, type NewfsHammer2Report } from "../../api/build.ts";
import { hex, padBytes, sizeText, widestBytes } from "../framework/columns.ts";
import { type Command, command, JSON_OPTION } from "../framework/command.ts";
import { overwritePrompt } from "../framework/input.ts";
import { print, printJson, shown } from "../framework/output.ts";

const RULE = "-".repeat(45);
/** On DragonFly, the last letter of a device's name is its partition. */
const PARTITION_LABELS: Readonly<Record<string, string>> = { a: "BOOT", d: "ROOT" };

export const COMMANDS: readonly Command[] = [
  command({
    name: "newfs_hammer2",
    summary: "Create an empty HAMMER2 file system",
    description:
      `Refuses a volume that is mounted or in use, and asks before it overwrites one that is
    not blank; without a terminal to ask at, that needs --force. One volume needs at least 24 MiB. Of several, each but the last is cut to whole gibibytes.

    A PFS named LOCAL is always made. Without -L, one more is named after the last letter of the
    first volume's name: BOOT for 'a', ROOT for 'd', and otherwise DATA.`,
    operands: [{
      name: "VOLUME",
      repeats: true,
      complete: "file",
      summary: "An image file, a sparse directory or a block device; up to 64",
    }],
    options: [
      {
        name: "label",
        short: "L",
        value: "NAME",
        repeats: true,
        summary: "Make a PFS of this name; may be repeated. 'none' makes only LOCAL",
      },
      {
        name: "size",
        short: "s",
        value: "SIZE[:SIZE...]",
        summary: "Create or replace sparse image files of this size, or of one size each",
      },
      {
        name: "boot-size",
        short: "b",
        value: "SIZE",
        summary:
          "The boot area: a multiple of 8m, up to 256m (default: 64m, less on a small volume)",
      },
      {
        name: "aux-size",
        short: "r",
        value: "SIZE",
        summary: "The auxiliary area: a multiple of 8m (default: 256m, less on a small volume)",
      },
      {
        name: "fs-version",
        short: "V",
        value: "VERSION",
        complete: ["1", "2"],
        summary: "The on-disk version: 1, which has only one volume, or 2 (the default)",
      },
      { name: "force", short: "f", summary: "Overwrite whatever the volumes hold without asking" },
      { name: "debug", short: "d", summary: "Also print where each volume lies" },
      JSON_OPTION,
    ],
    examples: [
      { summary: "A new image file", command: "hammerfs newfs_hammer2 --size 1G -L HOME home.img" },
      { summary: "Two volumes", command: "hammerfs newfs_hammer2 --size 1G:512m one.img two.img" },
    ],
    compatibility: {
      status: "differs",
      note:
        `It asks before overwriting, unless -f is given. --size creates image files, sizes need no
      suffix, and any number of labels may be given.`,
    },
    async run({ operands, options, access }): Promise<void> {
      const { label, fsVersion, size, debug, json, ...sameNames } = options;
      if (fsVersion !== undefined && !/^\d+$/.test(fsVersion)) {
        throw new InputError(`HAMMER2 has versions 1 and 2, not '${fsVersion}'`);
      }
      const report = await newfsHammer2(operands, {
        ...sameNames,
        ...access,
        label: label.length === 0
          ? PARTITION_LABELS[operands[0].slice(-1)]
          : label.filter((name) => name.toLowerCase() !== "none"),
        version: fsVersion === undefined ? undefined : Number(fsVersion),
        size: size?.split(":"),
        confirm: overwritePrompt(),
      });
      if (json) printJson(report);
      else printSummary(report, debug);
    },
  }),
];

function printSummary(summary: NewfsHammer2Report, withLayout: boolean): void {
  const { volumes, superRoot } = summary;
  const sized = (bytes: number): string => `${sizeText(bytes)} (${bytes} bytes)`;
  const rows = {
    version: summary.version,
    "total-size": sized(summary.size),
    "boot-area-size": sized(summary.bootSize),
    "aux-area-size": sized(summary.auxSize),
    "topo-reserved": sized(summary.reservedSize),
    "free-size": sized(summary.freeSize),
    "vol-fsid": summary.uuid,
    "sup-clid": superRoot.clusterId,
    "sup-fsid": superRoot.fsId,
  };
  for (const { name, size } of volumes) {
    print(`Volume ${shown(padBytes(name, 15))} size ${sizeText(size)}`);
  }
  print(RULE);
  for (const [name, text] of Object.entries(rows)) print(`${`${name}:`.padEnd(17)} ${text}`);
  for (const { name, clusterId, fsId } of summary.pfs) {
    print(`PFS "${shown(name)}"\n    clid ${clusterId}\n    fsid ${fsId}`);
  }
  if (!withLayout) return;
  const width = widestBytes(volumes.map(({ name }) => name));
  const row = (title: string, name: string, offset: number, size: number): string =>
    `${title.padEnd(8)} ${shown(padBytes(name, width))} 0x${hex(offset)} 0x${hex(size)}`;
  print(`${RULE}\n${row("total", "", 0, summary.size)}`);
  for (const { id, name, offset, size } of volumes) {
    print(row(`volume${id}`, name, offset, size) + (id === 0 ? " (root volume)" : ""));
  }
}
