/**
 * Lists a tree as the kernel sees it and as the library does, in one form: a Map from each path
 * ("." for the top, then "./a/b") to its metadata. A file also has `size` and `sha256`, and a
 * symlink `size` and `target`. Reading changes access times, so they are left out.
 */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { typeOfMode } from "../../core/fs/filesystem.ts";
import { decodeName, openDevice, openVolume } from "../../mod.ts";
import { quote } from "./guest.js";

/** Ends each field of the guest's answer, since a name or a target may hold a line break. */
const END = "<field end>";

const shortened = (path) => path.replace(/([^/]{24})[^/]+/g, "$1...");

const microseconds = (time) => {
  const [seconds, fraction] = time.split(".");
  return Number(seconds) * 1e6 + Number(fraction.slice(0, 6));
};

/**
 * Lists a directory in the guest. It takes a few processes, however large the tree is. With
 * `crashed`, it allows for what the kernel's crash can leave: a name that is there twice stands for
 * what a look-up finds, an entry without an inode is left out, and a missing target is empty.
 */
export async function listInGuest(guest, directory, { crashed = false } = {}) {
  const { code, bytes, stderr } = await guest.attempt(`cd ${quote(directory)}; set +e
find . -exec stat -n -f '%i %Op %u %g %l %z %Uf %.9Fm %.9Fc${END}%N${END}%Y${END}' {} +
find . -type f -exec sha256 -q {} +`);
  const complaints = crashed
    ? stderr.replace(/^(find|stat): .*: No such file or directory\n/gm, "")
    : stderr;
  assert.equal(complaints.slice(0, 2000), "", `cannot list ${directory}`);
  assert.ok(code === 0 || stderr !== "", `cannot list ${directory}`);
  const fields = decodeName(bytes).split(END);
  const hashes = fields.pop().split("\n").filter(Boolean).values();
  const listing = new Map();
  for (let at = 0; at < fields.length; at += 3) {
    const [numbers, path, target] = fields.slice(at, at + 3);
    const [ino, octal, uid, gid, nlink, size, flags, mtime, ctime] = numbers.split(" ");
    const mode = parseInt(octal, 8);
    const stat = {
      ...{ type: typeOfMode(mode), ino: +ino, mode: mode & 0o7777, uid: +uid, gid: +gid },
      ...{ nlink: +nlink, size: +size, flags: +flags },
      ...{ mtimeUs: microseconds(mtime), ctimeUs: microseconds(ctime) },
    };
    assert.ok(crashed || !listing.has(path), `the kernel lists ${path} twice`);
    listing.set(path, entry(stat, () => hashes.next().value, () => target));
  }
  return listing;
}

/** Lists a FileSystem, from its root or from the directory with the inode number `top`. */
export function listFileSystem(fs, top = fs.root, { crashed = false } = {}) {
  const listing = new Map();
  const buffer = new Uint8Array(1 << 20);
  function sha256(ino) {
    const hash = createHash("sha256");
    for (let at = 0, count; (count = fs.read(ino, at, buffer)) > 0; at += count) {
      hash.update(buffer.subarray(0, count));
    }
    return hash.digest("hex");
  }
  function visit(ino, path) {
    // On HAMMER the library's numbers also tell PFSs and moments apart. The kernel's do not.
    const stat = { ...fs.stat(ino), ino: Number(fs.identify?.(ino).objectId ?? ino) };
    listing.set(
      path,
      entry(stat, () => sha256(ino), () => unlessLost(() => fs.readlink(ino)) ?? ""),
    );
    if (stat.type !== "directory") return;
    for (const listed of fs.readdir(ino)) {
      const child = crashed ? fs.lookup(ino, listed.name) : listed;
      if (unlessLost(() => fs.stat(child.ino))) visit(child.ino, `${path}/${child.name}`);
    }
  }
  function unlessLost(read) {
    try {
      return read();
    } catch (error) {
      const isLost = error.code === "ENOENT" || /has no target|is missing/.test(error.message);
      if (crashed && isLost) return undefined;
      throw error;
    }
  }
  visit(top, ".");
  return listing;
}

/** Lists a PFS of an image, which is one path or one for each volume, without changing it. */
export function listImage(paths, pfs, options) {
  const volume = openVolume([paths].flat().map((path) => openDevice(path, { readOnly: true })));
  try {
    return listFileSystem(volume.mount(pfs), undefined, options);
  } finally {
    volume.close();
  }
}

/** The part of a listing at and below `top`, such as "./a", as if it had been listed from there. */
export function subtree(listing, top) {
  const inside = [...listing].filter(([path]) => `${path}/`.startsWith(`${top}/`));
  return new Map(inside.map(([path, entry]) => [`.${path.slice(top.length)}`, entry]));
}

/** Fails with the first differences between two listings, apart from the fields in `ignore`. */
export function assertSameListing(actual, expected, { ignore = [] } = {}) {
  const differences = [];
  for (const path of new Set([...actual.keys(), ...expected.keys()])) {
    const [got, want] = [actual.get(path), expected.get(path)];
    const report = (text) => differences.push(`${JSON.stringify(shortened(path))}: ${text}`);
    if (!got || !want) report(got ? "not expected" : "missing");
    else {
      for (const key of Object.keys({ ...got, ...want })) {
        if (got[key] === want[key] || ignore.includes(key)) continue;
        report(`${key} is ${got[key]}, not ${want[key]}`);
      }
    }
  }
  const first = differences.slice(0, 20).join("\n");
  assert.ok(differences.length === 0, `${differences.length} difference(s):\n${first}`);
}

function entry({ type, ino, mode, uid, gid, nlink, size, flags, mtimeUs, ctimeUs }, hash, target) {
  const common = { type, ino, mode, uid, gid, nlink, flags, mtimeUs, ctimeUs };
  if (type === "file") return { ...common, size, sha256: hash() };
  if (type === "symlink") return { ...common, size, target: target() };
  return common;
}
