import { escapeName } from "../../core/names.ts";
import { formatSize } from "../../core/size.ts";
import type { VolumeInfo } from "../../core/volume.ts";
import type { Call } from "../command.ts";
import { withImages } from "../images.ts";
import { parseImage } from "../location.ts";
import { about, print, printJson } from "../output.ts";
import { alignColumns } from "./columns.ts";

export function run(call: Call): Promise<void> {
  const image = parseImage(call.operands[0]);
  return withImages(call, [], (images) => {
    const info = about(image.text, () => images.volume(image).info());
    if (call.has("json")) printJson(info);
    else print(tables(info).map((lines) => lines.join("\n")).join("\n\n"));
  });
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
