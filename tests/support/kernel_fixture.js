/**
 * Images that DragonFly's kernel (5.9-DEV) formatted and wrote, in `tests/fixtures/kernel/`.
 *
 * `NAME.manifest` is the tree as that kernel read it, one file a line, with tabs between the path
 * (`%XX` for odd bytes), type, mode, uid, gid, links, size, mtime, flags, inode number, and the
 * SHA-256 of a file or the target of a symlink.
 */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { loadFixture } from "./fixture.js";
import { readAll } from "./workload.js";

const TYPES = { d: "directory", f: "file", l: "symlink", p: "fifo" };
/** Stands for the target of a symlink that cannot be read. */
export const NO_TARGET = "ERROR readlink";

/** A device in memory that holds the image. */
export function kernelImage(name) {
  return loadFixture(`kernel/${name}`);
}

/** What the kernel saw, by path. The root is `.`. */
export function kernelManifest(name) {
  const text = Deno.readTextFileSync(
    new URL(`../fixtures/kernel/${name}.manifest`, import.meta.url),
  );
  return Object.fromEntries(
    text.trimEnd().split("\n").map((line) => {
      const [path, type, mode, uid, gid, nlink, size, mtime, flags, ino, content] = line.split(
        "\t",
      );
      return [decodeURIComponent(path), {
        type: TYPES[type],
        mode: parseInt(mode, 8),
        uid: Number(uid),
        gid: Number(gid),
        nlink: Number(nlink),
        size: Number(size),
        mtimeUs: Number(mtime.replace(".", "").slice(0, -3)),
        flags: parseInt(flags, 16),
        ino: Number(ino),
        content: content.startsWith(NO_TARGET) ? NO_TARGET : content,
      }];
    }),
  );
}

/** What we see in a file system, in the form of `kernelManifest`. */
export function manifestOf(fs, ino = fs.root, path = ".", manifest = {}) {
  const { type, mode, uid, gid, nlink, size, mtimeUs, flags } = fs.stat(ino);
  const content = contentOf(fs, ino, type);
  manifest[path] = { type, mode, uid, gid, nlink, size, mtimeUs, flags, ino, content };
  for (const entry of type === "directory" ? fs.readdir(ino) : []) {
    manifestOf(fs, entry.ino, path === "." ? entry.name : `${path}/${entry.name}`, manifest);
  }
  return manifest;
}

function contentOf(fs, ino, type) {
  if (type === "file") return createHash("sha256").update(readAll(fs, ino)).digest("hex");
  if (type !== "symlink") return "-";
  try {
    return fs.readlink(ino);
  } catch (error) {
    if (/has no target/.test(error.message)) return NO_TARGET;
    throw error;
  }
}

/** `ignores(path)` gives the fields of that file that may differ, such as `["mtimeUs"]`. */
export function assertMatchesManifest(fs, name, ignores = () => []) {
  const [found, expected] = [manifestOf(fs), kernelManifest(name)];
  for (const manifest of [found, expected]) {
    for (const [path, file] of Object.entries(manifest)) {
      for (const field of ignores(path)) delete file[field];
    }
  }
  assert.deepEqual(found, expected);
}
