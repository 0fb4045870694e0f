/** Building, checking and extracting HAMMER2 images, beside DragonFly's tools. */
import { formatSize, MiB } from "../core/size.ts";
import { allocatedBytes, figures, findTool, measure, shell, table } from "./measure.ts";

const HEADING = ["Command", "Seconds", "Ratio to peer", "Peak memory", "Image on disk"];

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

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const [makefs, fsck] = [findTool("makefs"), findTool("fsck_hammer2")];
  const [ours, theirs, out] = ["ours.img", "theirs.img", "out"].map((name) => `${scratch}/${name}`);
  const emptyOut = `rm -rf '${out}'; mkdir '${out}'`;
  const sections = copyTrees(scratch).map(({ title, path }) => {
    const build = [...hammerfs, "build", ours, "--from", path];
    const kernel = makefs && [makefs, "-Z", "-t", "hammer2"];
    const peerBuild = kernel ? measure([...kernel, theirs, path], `rm -f '${theirs}'`) : undefined;
    const synced = measure(build, `rm -f '${ours}'`);
    const unsynced = measure([...build, "--no-sync"], `rm -f '${ours}'`);
    const size = formatSize(allocatedBytes(ours));
    const peerCheck = fsck ? measure([fsck, "-q", "-b", ours]) : undefined;
    const check = measure([...hammerfs, "check", ours]);
    const peerExtract = kernel ? measure([...kernel, "-o", "R=/", ours, out], emptyOut) : undefined;
    const extract = measure([...hammerfs, "extract", ours, out], emptyOut);
    return `${title}\n\n` + table(HEADING, [
      ["`makefs -Z`", ...figures(peerBuild), kernel ? formatSize(allocatedBytes(theirs)) : ""],
      ["`hammerfs build --no-sync`", ...figures(unsynced, peerBuild), size],
      ["`hammerfs build`", ...figures(synced, peerBuild), size],
      ["`fsck_hammer2 -b`", ...figures(peerCheck), ""],
      ["`hammerfs check`", ...figures(check, peerCheck), ""],
      ["`makefs -o R`", ...figures(peerExtract), ""],
      ["`hammerfs extract`", ...figures(extract, peerExtract), ""],
    ]);
  });

  const one = `${scratch}/one`;
  const rows = [256 * MiB, 1024 * MiB, 4096 * MiB].map((size) => {
    shell(`mkdir -p "$1" && head -c ${size} /dev/urandom >"$1/file"`, one);
    const build = [...hammerfs, "build", ours, "--from", one, "--no-sync"];
    return [formatSize(size), formatSize(measure(build, `rm -f '${ours}'`, 1).peakBytes)];
  });
  shell(`rm -rf "$@"`, one, ours, theirs, out);
  return [...sections, table(["One file of random bytes", "Peak memory of `build`"], rows)].join(
    "\n\n",
  );
}
