/** `hammer show`, `checkmap` and `check` on a million records, beside DragonFly's own. */
import { FileDevice } from "../backends/devices/file.ts";
import { createVolume } from "../core/formats.ts";
import { GiB } from "../core/base/size.ts";
import { figures, findTool, measure, table } from "./measure.ts";

/** Each has an inode, an entry and a block of data. */
const FILES = 333_334;
const FILES_PER_DIRECTORY = 1000;

export function makeImage(path: string, files: number, perDirectory: number): void {
  const device = FileDevice.stage(path, 10 * GiB);
  const volume = createVolume([device], { type: "hammer" });
  const fs = volume.mount();
  const bytes = Uint8Array.from({ length: 1024 }, (_, i) => 32 + i % 95);
  for (let i = 0, directory = fs.root; i < files; i++) {
    if (i % perDirectory === 0) directory = fs.create(fs.root, `d${i}`, { type: "directory" });
    const ino = fs.create(directory, `file-${i}.txt`, { type: "file" });
    fs.write(ino, 0, bytes.subarray(0, 1 + i * 7919 % bytes.length));
  }
  volume.commit();
  device.publish({ replace: true });
  volume.close();
}

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const image = `${scratch}/records.img`;
  const peer = findTool("hammer");
  makeImage(image, FILES, FILES_PER_DIRECTORY);
  const rows = ["show", "checkmap"].flatMap((dump) => {
    const theirs = peer === undefined ? undefined : measure([peer, "-f", image, dump]);
    const ours = measure([...hammerfs, "hammer", "-f", image, dump]);
    return [
      [`lh1 \`hammer ${dump}\``, ...figures(theirs, theirs)],
      [`\`hammerfs hammer ${dump}\``, ...figures(ours, theirs)],
    ];
  });
  rows.push(["`hammerfs check`", ...figures(measure([...hammerfs, "check", image]))]);
  Deno.removeSync(image);
  return table(["A million HAMMER records", "Seconds", "Ratio to lh1", "Peak memory"], rows);
}
