/** Building, checking and extracting HAMMER2 images, beside DragonFly's tools and Linux's. */
import { formatSize, MiB } from "../core/size.ts";
import { allocatedBytes, figures, findTool, measure, shell, table } from "./measure.ts";
import type { Measurement } from "./measure.ts";
import { countTransfers } from "./support/transfers.ts";

const HEADING = ["Command", "Seconds", "Ours to it", "Peak memory", "On disk"];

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

/** Our row, and then each peer's with the ratio of our time to its. */
class Comparison {
  readonly rows: string[][] = [];
  #ours: Measurement | undefined;

  ours(title: string, command: string[], prepare = "", image?: string): void {
    this.#ours = this.other(title, command, prepare, image);
  }

  other(title: string, command: string[], prepare = "", image?: string): Measurement {
    const result = measure(command, prepare);
    this.rows.push([title, ...figures(result), image ? formatSize(allocatedBytes(image)) : ""]);
    return result;
  }

  peer(title: string, [name, ...args]: string[], prepare = "", image?: string): void {
    const tool = findTool(name);
    if (!tool) return void this.rows.push([title, ...figures(), ""]);
    const { seconds } = this.other(title, [tool, ...args], prepare, image);
    this.rows.at(-1)![2] = (this.#ours!.seconds / seconds).toFixed(2);
  }
}

function benchTree(scratch: string, hammerfs: readonly string[], tree: string): string[] {
  const [ours, theirs, out, tar] = ["ours.img", "theirs.img", "out", "tree.tar"]
    .map((name) => `${scratch}/${name}`);
  const [noOurs, noTheirs] = [`rm -f '${ours}'`, `rm -f '${theirs}'`];
  const build = [...hammerfs, "build", ours, "--from", tree];
  const makefs = ["makefs", "-Z", "-t", "hammer2"];
  const data: string[][] = [];
  // The bytes of the PFS's blocks, as its root counts them, and what the freemap has allocated.
  const noteData = (title: string, image: string): void => {
    const { pfs, capacity, free } = JSON.parse(shell(`"$@"`, ...hammerfs, "info", "--json", image));
    const bytes = pfs.reduce((sum: number, one: { bytes: number }) => sum + one.bytes, 0);
    data.push([title, formatSize(bytes), formatSize(capacity - free)]);
  };
  const run = new Comparison();

  run.ours(
    "`hammerfs build --no-sync --compress zlib`",
    [...build, "--no-sync", "--compress=zlib"],
    noOurs,
    ours,
  );
  run.peer("`makefs -Z -o c=zlib`", [...makefs, "-o", "c=zlib", theirs, tree], noTheirs, theirs);
  run.other("`hammerfs build`", build, noOurs, ours);
  run.other(
    "`hammerfs build --no-sync`, no workers",
    ["env", "HAMMERFS_WORKERS=0", ...build, "--no-sync"],
    noOurs,
    ours,
  );
  run.ours("`hammerfs build --no-sync`", [...build, "--no-sync"], noOurs, ours);
  noteData("`hammerfs build`", ours);
  run.peer("`makefs -Z`", [...makefs, theirs, tree], noTheirs, theirs);
  if (findTool("makefs")) noteData("`makefs -Z`", theirs);
  run.peer(
    "`mke2fs -d`",
    ["mke2fs", "-q", "-t", "ext4", "-d", tree, theirs, "2G"],
    noTheirs,
    theirs,
  );
  run.peer(
    "`mkfs.erofs -zlz4`",
    ["mkfs.erofs", "--quiet", "-zlz4", theirs, tree],
    noTheirs,
    theirs,
  );
  run.peer(
    "`mksquashfs -comp lz4`",
    ["mksquashfs", tree, theirs, "-comp", "lz4", "-quiet"],
    noTheirs,
    theirs,
  );
  run.peer("`tar c`", ["tar", "cf", tar, "-C", tree, "."], `rm -f '${tar}'`, tar);

  const emptyOut = `rm -rf '${out}'; mkdir '${out}'`;
  run.ours("`hammerfs extract`", [...hammerfs, "extract", ours, out], emptyOut);
  run.peer("`tar x`", ["tar", "xf", tar, "-C", out], emptyOut);
  run.peer("`makefs -o R`", [...makefs, "-o", "R=/", ours, out], emptyOut);
  run.ours("`hammerfs check`", [...hammerfs, "check", ours]);
  run.peer("`fsck_hammer2 -b`", ["fsck_hammer2", "-q", "-b", ours]);
  shell(`rm -rf "$@"`, ours, theirs, out, tar);
  return [table(HEADING, run.rows), table(["Image", "Blocks of files", "Allocated"], data)];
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
  const run = new Comparison();
  run.other("`hammerfs check`, no workers", [
    "env",
    "HAMMERFS_WORKERS=0",
    ...hammerfs,
    "check",
    image,
  ]);
  run.ours("`hammerfs check`", [...hammerfs, "check", image]);
  run.peer("`fsck_hammer2 -b`", ["fsck_hammer2", "-q", "-b", image]);
  const title = `An image with ${formatSize(used())} of blocks`;
  shell(`rm "$1"`, image);
  return `${title}\n\n${table(HEADING.slice(0, -1), run.rows.map((row) => row.slice(0, -1)))}`;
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
