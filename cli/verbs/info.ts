import { isOurs } from "../../core/disk/content.ts";
import { type Disk, readDisk } from "../../core/disk/disk.ts";
import { HammerfsError, InputError } from "../../core/fs/errors.ts";
import { escapeName } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import type { VolumeInfo } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { openWholeDevices } from "../devices.ts";
import { withImages } from "../images.ts";
import { parseImage } from "../location.ts";
import { about, print, printJson, warn } from "../framework/output.ts";
import { alignColumns } from "../framework/align.ts";

const TABLE_NAMES = {
  mbr: "MBR",
  gpt: "GPT",
  disklabel64: "disklabel64",
  disklabel32: "disklabel32",
};

type NamedDisk = Disk & { name: string };

export function run(call: Call): Promise<void> {
  const image = parseImage(call.operands[0]);
  const disks = image.mountPoint === undefined ? partitionedDisks(image.volumes) : [];
  return withImages(call, [], (images) => {
    let info: VolumeInfo | undefined;
    let failure: unknown;
    try {
      info = about(image.text, () => images.volume(image).info());
    } catch (error) {
      if (disks.length === 0 || !(error instanceof HammerfsError)) throw error;
      failure = error;
    }
    const blocks = [...disks.flatMap(diskTables), ...info ? tables(info) : []];
    if (call.has("json")) printJson(disks.length > 0 ? { ...info, disks } : info);
    else print(blocks.map((lines) => lines.join("\n")).join("\n\n"));
    if (!failure) return;
    // A disk that holds no file system, or several, has been described in full.
    if (!(failure instanceof InputError) || call.has("partition")) throw failure;
    for (const warning of disks.flatMap(({ warnings }) => warnings)) warn(`warning: ${warning}`);
    warn(failure.message);
  });
}

function partitionedDisks(paths: readonly string[]): NamedDisk[] {
  const devices = openWholeDevices(paths, true);
  try {
    return devices.map((device) => ({ name: device.name, ...readDisk(device) }))
      .filter(({ table }) => table);
  } finally {
    for (const device of devices) device.close();
  }
}

function diskTables({ name, size, table, sectorSize, partitions }: NamedDisk): string[][] {
  const sectors = table === "disklabel64" ? "" : `, ${sectorSize}-byte sectors`;
  const rows = partitions.map(({ id, offset, size, type, table, content, label, problem }) => [
    id,
    `${offset}`,
    formatSize(size),
    type,
    table ?? (isOurs(content) ? content!.type.toUpperCase() : content?.type ?? "-"),
    [label && escapeName(label), problem && `(${problem})`].filter(Boolean).join(" "),
  ]);
  const heading = ["Partition", "Offset", "Size", "Type", "Holds", "Name"];
  return [
    [`${escapeName(name)}: ${formatSize(size)}, ${TABLE_NAMES[table!]}${sectors}`],
    alignColumns([heading, ...rows], "lrrlll", "  ").map((line) => line.trimEnd()),
  ];
}

function tables(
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
