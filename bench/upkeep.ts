/** How prune, reblock and dedup grow with the number of records, in time and in memory. */
import { openDevice } from "../backends/devices/open_device.ts";
import { createHammer } from "../core/hammer/format.ts";
import { formatSize, GiB, MiB } from "../core/base/size.ts";
import { measure, shell, table } from "./measure.ts";

const FILES = 20_000;
const FILES_IN_DIRECTORY = 1000;
/** Each file has a name, two inodes and two blocks. One inode and one block are history. */
const RECORDS_IN_FILE = 5;

/** Every other file has a twin, and the old versions leave holes in every big-block. */
function makeImage(path: string, files: number): void {
  shell('truncate -s "$1" "$2"', `${4 * GiB}`, path);
  const volume = createHammer([openDevice(path)], { undoSize: 64 * MiB });
  const fs = volume.mount();
  const text = (words: string): Uint8Array => new TextEncoder().encode(words.padEnd(200));
  for (let first = 0; first < files; first += FILES_IN_DIRECTORY) {
    const directory = fs.create(fs.root, `d${first}`, { type: "directory" });
    const inos = Array.from({ length: FILES_IN_DIRECTORY }, (_, i) => {
      const ino = fs.create(directory, `f${i}`, { type: "file" });
      fs.write(ino, 0, text(`old ${first + i}`));
      return ino;
    });
    volume.commit();
    inos.forEach((ino, i) => fs.write(ino, 0, text(`new ${(first + i) % (files / 2)}`)));
    volume.commit();
  }
  volume.snapshot(fs.name);
  volume.close();
}

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const [base, work] = [`${scratch}/base.img`, `${scratch}/work.img`];
  const directives = [["prune"], ["reblock"], ["dedup"], ["-m", "4m", "dedup"]];
  const fresh = `cp --sparse=always '${base}' '${work}'`;
  const [small, large] = [FILES, 10 * FILES].map((files) => {
    makeImage(base, files);
    const results = directives.map((words) =>
      measure([...hammerfs, "hammer", ...words, work], fresh, 2)
    );
    const idle = measure([...hammerfs, "hammer", "volume-list", work]);
    shell('rm "$@"', base, work);
    return { results, idle };
  });
  const rows = directives.map((words, i) => {
    const [few, many] = [small.results[i], large.results[i]];
    const net = (many.seconds - large.idle.seconds) / (few.seconds - small.idle.seconds);
    return [
      `\`${words.join(" ")}\``,
      ...[few.seconds, many.seconds].map((seconds) => seconds.toFixed(2)),
      ...[many.seconds / few.seconds, net].map((ratio) => ratio.toFixed(1)),
      `${formatSize(few.peakBytes)}, ${formatSize(many.peakBytes)}`,
    ];
  });
  const counts = [FILES, 10 * FILES].map((files) => (files * RECORDS_IN_FILE).toLocaleString("en"));
  const heading = counts.map((count) => `${count} records, s`);
  return table(["`hammer`", ...heading, "Ratio", "Without start-up", "Peak memory"], rows);
}
