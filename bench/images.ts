/** Building, checking and extracting HAMMER2 images, beside DragonFly's tools and Linux's. */
import { formatSize, MiB } from "../core/base/size.ts";
import { allocatedBytes, best, figures, findTool, measure, shell, table } from "./measure.ts";
import type { Measurement } from "./measure.ts";
import { countTransfers } from "./support/transfers.ts";

const HEADING = ["Command", "Seconds", "Ours to it", "Peak memory", "On disk"];
const NO_WORKERS = ["env", "HAMMERFS_WORKERS=0"];
const [ROUNDS, SLOW_ROUNDS] = [7, 3];

/** Copies the two trees that every benchmark of images uses: small files, and large ones. */
export function copyTrees(scratch: string): { title: string; path: string }[] {
  return ["/usr/include", `/usr/lib/${Deno.build.arch}-linux-gnu`].map((source, i) => {
    const path = `${scratch}/tree${i}`;
    shell(`[ -d "$2" ] || cp -a "$1" "$2"`, source, path);
    const entries = Number(shell(`find "$1" | wc -l`, path)).toLocaleString("en");
    const size = formatSize(parseInt(shell(`du -sb "$1"`, path)));
    return { title: `\`${source}\`: ${entries} entries, ${size}`, path };
  });
}

export async function bench(scratch: string, hammerfs: readonly string[]): Promise<string> {
  const sections: string[] = [];
  for (const { title, path } of copyTrees(scratch)) {
    sections.push(
      title,
      ...benchTree(scratch, hammerfs, path),
      await countTransfers(scratch, path),
    );
  }
  return [...sections, benchLargeCheck(scratch, hammerfs), benchMemory(scratch, hammerfs)].join(
    "\n\n",
  );
}

interface Contender {
  title: string;
  command: string[];
  /** A script to run first. */
  prepare?: string;
  /** The file that it makes. */
  image?: string;
}

/**
 * Rows for our commands and then the peers', with the ratio of our last time to each of theirs. All
 * take turns, so that a busy minute slows them alike. A peer's program is found by its name.
 */
function compare(ours: Contender[], peers: Contender[], rounds = ROUNDS): string[][] {
  const all = [...ours, ...peers].map((contender, i) => {
    const [name, ...args] = contender.command;
    const program = i < ours.length ? name : findTool(name);
    return { ...contender, program, args, runs: [] as Measurement[], onDisk: "" };
  });
  for (let round = 0; round < rounds; round++) {
    for (const one of all) {
      if (!one.program) continue;
      one.runs.push(measure([one.program, ...one.args], one.prepare, 1));
      if (one.image) one.onDisk = formatSize(allocatedBytes(one.image));
    }
  }
  const reference = best(all[ours.length - 1].runs);
  return all.map(({ title, program, runs, onDisk }, i) => {
    const [seconds, , memory] = figures(program ? best(runs) : undefined);
    const isPeer = program && i >= ours.length;
    const ratio = isPeer ? (reference.seconds / best(runs).seconds).toFixed(2) : "";
    return [title, seconds, ratio, memory, onDisk];
  });
}

function benchTree(scratch: string, hammerfs: readonly string[], tree: string): string[] {
  const [ours, makefsImage, theirs, tar, out] = ["ours", "makefs", "theirs", "tar", "out"]
    .map((name) => `${scratch}/tree.${name}`);
  const making = (image: string, title: string, ...command: string[]): Contender => (
    { title, command, prepare: `rm -f '${image}'`, image }
  );
  const unpacking = (title: string, ...command: string[]): Contender => (
    { title, command, prepare: `rm -rf '${out}'; mkdir '${out}'` }
  );
  const build = [...hammerfs, "build", ours, "--from", tree];
  const quickBuild = [...build, "--no-sync"];
  const makefs = ["makefs", "-Z", "-t", "hammer2"];

  const rows = [
    ...compare(
      [making(
        ours,
        "`hammerfs build --no-sync --compress zlib`",
        ...quickBuild,
        "--compress=zlib",
      )],
      [making(theirs, "`makefs -Z -o c=zlib`", ...makefs, "-o", "c=zlib", theirs, tree)],
      SLOW_ROUNDS,
    ),
    ...compare([
      making(ours, "`hammerfs build`", ...build),
      making(ours, "`hammerfs build --no-sync`, no workers", ...NO_WORKERS, ...quickBuild),
      making(ours, "`hammerfs build --no-sync`", ...quickBuild),
    ], [
      making(makefsImage, "`makefs -Z`", ...makefs, makefsImage, tree),
      making(theirs, "`mke2fs -d`", "mke2fs", "-q", "-t", "ext4", "-d", tree, theirs, "2G"),
      making(theirs, "`mkfs.erofs -zlz4`", "mkfs.erofs", "--quiet", "-zlz4", theirs, tree),
      making(
        theirs,
        "`mksquashfs -comp lz4`",
        "mksquashfs",
        tree,
        theirs,
        "-comp",
        "lz4",
        "-quiet",
      ),
      making(tar, "`tar c`", "tar", "cf", tar, "-C", tree, "."),
    ]),
    ...compare([unpacking("`hammerfs extract`", ...hammerfs, "extract", ours, out)], [
      unpacking("`tar x`", "tar", "xf", tar, "-C", out),
      unpacking("`makefs -o R`", ...makefs, "-o", "R=/", ours, out),
    ]),
    ...compareChecks(hammerfs, ours),
  ];
  // The bytes of the PFS's blocks, as its root counts them, and what the freemap has allocated.
  const dataOf = (title: string, image: string): string[] => {
    const { pfs, capacity, free } = JSON.parse(shell(`"$@"`, ...hammerfs, "info", "--json", image));
    const bytes = pfs.reduce((sum: number, one: { bytes: number }) => sum + one.bytes, 0);
    return [title, formatSize(bytes), formatSize(capacity - free)];
  };
  const data = [dataOf("`hammerfs build`", ours)];
  if (findTool("makefs")) data.push(dataOf("`makefs -Z`", makefsImage));
  shell(`rm -rf "$@"`, ours, makefsImage, theirs, out, tar);
  return [table(HEADING, rows), table(["Image", "Blocks of files", "Allocated"], data)];
}

function compareChecks(hammerfs: readonly string[], image: string): string[][] {
  const check = [...hammerfs, "check", image];
  return compare([
    { title: "`hammerfs check`, no workers", command: [...NO_WORKERS, ...check] },
    { title: "`hammerfs check`", command: check },
  ], [{ title: "`fsck_hammer2 -b`", command: ["fsck_hammer2", "-q", "-b", image] }]);
}

/** Copies of the large tree, stored without deduplication, until the image holds 5 GB. */
function benchLargeCheck(scratch: string, hammerfs: readonly string[]): string {
  const [image, tree] = [`${scratch}/large.img`, copyTrees(scratch)[1].path];
  const used = (): number => {
    const { capacity, free } = JSON.parse(shell(`"$@"`, ...hammerfs, "info", "--json", image));
    return capacity - free;
  };
  shell(`"$@"`, ...hammerfs, "build", image, "--size", "8G");
  for (let i = 0; used() < 5e9; i++) {
    shell(`"$@"`, ...hammerfs, "cp", "-a", "--no-dedup", tree, `${image}/${i}`);
  }
  const rows = compareChecks(hammerfs, image);
  const title = `An image with ${formatSize(used())} of blocks`;
  shell(`rm "$1"`, image);
  return `${title}\n\n${table(HEADING.slice(0, -1), rows.map((row) => row.slice(0, -1)))}`;
}

function benchMemory(scratch: string, hammerfs: readonly string[]): string {
  const [one, image] = [`${scratch}/one`, `${scratch}/one.img`];
  const rows = [256 * MiB, 4096 * MiB].map((size) => {
    shell(`mkdir -p "$1" && head -c ${size} /dev/urandom >"$1/file"`, one);
    const build = [...hammerfs, "build", image, "--from", one, "--no-sync"];
    return [formatSize(size), formatSize(measure(build, `rm -f '${image}'`, 1).peakBytes)];
  });
  shell(`rm -rf "$@"`, one, image);
  return table(["One file of random bytes", "Peak memory of `build`"], rows);
}
