/** The `info` command. */
import { escapeName, formatSize, InputError } from "../../api/base.ts";
import { info, type NamedDisk, type VolumeInfo } from "../../api/files.ts";
import { alignColumns } from "../framework/align.ts";
import { type Command, command, HEADER_OPTION, JSON_OPTION } from "../framework/command.ts";
import { print, printJson, warn } from "../framework/output.ts";

const TABLE_NAMES = {
  mbr: "MBR",
  gpt: "GPT",
  disklabel64: "disklabel64",
  disklabel32: "disklabel32",
};

export const COMMANDS: readonly Command[] = [
  command({
    name: "info",
    summary: "Describe an image: its partitions, format, space, volumes and PFSs",
    description: `For a whole disk it first lists the partitions and what each holds. If no one file
      system is then meant, that list is the whole result.`,
    operands: [{ name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...]" }],
    options: [HEADER_OPTION, JSON_OPTION],
    examples: [{ summary: "For a script", command: "hammerfs info --json disk.img" }],
    async run({ operands: [image], options, access }): Promise<void> {
      const { disks, volume, error } = await info(image, access);
      const blocks = [...disks.flatMap(diskTables), ...volume ? volumeTables(volume) : []];
      if (options.json) printJson(disks.length > 0 ? { ...volume, disks } : volume);
      else print(blocks.map((lines) => lines.join("\n")).join("\n\n"));
      if (!error) return;
      // A disk that holds no file system, or several, has been described in full.
      if (!(error instanceof InputError) || access.partition?.length) throw error;
      for (const warning of disks.flatMap(({ warnings }) => warnings)) warn(`warning: ${warning}`);
      warn(error.message);
    },
  }),
];

function diskTables({ name, size, table, sectorSize, partitions }: NamedDisk): string[][] {
  const sectors = table === "disklabel64" ? "" : `, ${sectorSize}-byte sectors`;
  const rows = partitions.map(({ id, offset, size, type, table, content, label, problem }) => [
    id,
    `${offset}`,
    formatSize(size),
    type,
    table ?? content?.type.replace(/^hammer2?$/, (ours) => ours.toUpperCase()) ?? "-",
    [label && escapeName(label), problem && `(${problem})`].filter(Boolean).join(" "),
  ]);
  const heading = ["Partition", "Offset", "Size", "Type", "Holds", "Name"];
  return [
    [`${escapeName(name)}: ${formatSize(size)}, ${TABLE_NAMES[table!]}${sectors}`],
    alignColumns([heading, ...rows], "lrrlll", "  ").map((line) => line.trimEnd()),
  ];
}

function volumeTables(
  { type, version, uuid, size, capacity, free, volumes, pfs }: VolumeInfo,
): string[][] {
  const summary = [
    ["Format", `${type.toUpperCase()} version ${version}`],
    ["UUID", uuid],
    ["Size", formatSize(size)],
    ["Used", `${formatSize(capacity - free)} of ${formatSize(capacity)}`],
    ["Free", formatSize(free)],
  ];
  const volumeRows = volumes.map((v) => [`${v.id}`, formatSize(v.size), escapeName(v.name)]);
  const pfsRows = pfs.map((
    p,
  ) => [escapeName(p.name), p.type, `${p.inodes}`, formatSize(p.bytes), p.clusterId]);
  return [
    alignColumns(summary, "ll", "  "),
    alignColumns([["Volume", "Size", "Path"], ...volumeRows], "lrl", "  "),
    alignColumns([["PFS", "Type", "Inodes", "Blocks", "Cluster id"], ...pfsRows], "llrrl", "  "),
  ];
}
