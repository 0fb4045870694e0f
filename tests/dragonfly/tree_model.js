/**
 * A tree that the library and the kernel can both edit at random, with a plain model of what it
 * should hold. The model never reads a file system, so it is independent of both.
 */
import { createHash } from "node:crypto";
import { resolvePath } from "../../core/fs/paths.ts";
import { Workload } from "../support/workload.js";
import { quote } from "./guest.js";
import { assertSameListing, listFileSystem } from "./listing.js";

/** Keeps every path below the kernel's limit of 1,023 bytes. */
const MAX_DIRECTORY_NAME_BYTES = 300;
const NOT_MODELLED = ["ino", "gid", "flags", "mtimeUs", "ctimeUs"];

/**
 * A shell script with the data that it writes. The data is sent as one file, from which each
 * write takes the next bytes.
 */
export class Script {
  #lines = [];
  #data = [];

  add(...lines) {
    this.#lines.push(...lines);
    return this;
  }

  write(path, offset, bytes) {
    this.#data.push(bytes);
    const seek = offset > 0 ? `dd bs=1 seek=${offset} conv=notrunc status=none </dev/null; ` : "";
    this.add(
      `{ ${seek}dd bs=${bytes.length} count=1 conv=notrunc status=none <&3; } 1<>${quote(path)}`,
    );
  }

  async run(guest, options) {
    const data = new Uint8Array(await new Blob(this.#data).arrayBuffer());
    await guest.put(".data", data);
    return await guest.run(["exec 3<.data", ...this.#lines].join("\n"), options);
  }
}

/** The kernel and the library number inodes as they like, so here a node's `ino` is a symbol. */
export class TreeModel extends Workload {
  #top;
  #exists = false;

  /** `top` is the name of a directory in the root of a PFS. The first edit makes it. */
  constructor(seed, top = "work") {
    // Some files pass 1 MiB, where HAMMER changes its block size.
    super(undefined, seed, { maxSize: seed % 4 === 0 ? 1_200_000 : 150_000, directory: Symbol() });
    this.#top = top;
  }

  /** Makes random edits through the library. */
  edit(fs, steps) {
    if (!this.#exists) fs.create(fs.root, this.#top, { type: "directory", mode: 0o755 });
    const ino = (id) => resolvePath(fs, this.#pathOf(id), { follow: false }).ino;
    this.#run(steps, {
      create: (directory, name, inode) => (fs.create(ino(directory), name, inode), Symbol()),
      link: (id, directory, name) => fs.link(ino(id), ino(directory), name),
      unlink: (directory, name) => fs.unlink(ino(directory), name),
      rmdir: (directory, name) => fs.rmdir(ino(directory), name),
      rename: (from, name, to, newName) => fs.rename(ino(from), name, ino(to), newName),
      write: (id, offset, bytes) => fs.write(ino(id), offset, bytes),
      truncate: (id, size) => fs.truncate(ino(id), size),
      setAttributes: (id, changes) => fs.setAttributes(ino(id), changes),
    });
  }

  /** Adds random edits to a script, for the PFS whose root is at `mountPoint` in the guest. */
  editInScript(script, mountPoint, steps) {
    if (!this.#exists) script.add(`mkdir -m 755 ${mountPoint}/${this.#top}`);
    const at = (id, name) => quote(mountPoint + this.#pathOf(id) + (name ? `/${name}` : ""));
    const set = (path, { uid, mode }) =>
      script.add(`chown -h ${uid} ${path}`, `chmod -h ${mode.toString(8)} ${path}`);
    this.#run(steps, {
      create(directory, name, inode) {
        const path = at(directory, name);
        const make = { file: ": >", directory: "mkdir", fifo: "mkfifo" }[inode.type];
        script.add(`${make ?? `ln -s ${inode.target}`} ${path}`);
        set(path, inode);
        return Symbol();
      },
      link: (id, directory, name) => script.add(`ln -P ${at(id)} ${at(directory, name)}`),
      unlink: (directory, name) => script.add(`rm ${at(directory, name)}`),
      rmdir: (directory, name) => script.add(`rmdir ${at(directory, name)}`),
      rename: (from, name, to, newName) => script.add(`mv -f ${at(from, name)} ${at(to, newName)}`),
      write: (id, offset, bytes) => script.write(mountPoint + this.#pathOf(id), offset, bytes),
      truncate: (id, size) => script.add(`truncate -s ${size} ${at(id)}`),
      setAttributes: (id, changes) => set(at(id), changes),
    });
  }

  /** What the top directory should hold now, in the form of `listing.js`. */
  listing() {
    const listing = new Map([[".", { type: "directory", mode: 0o755, uid: 0, nlink: 1 }]]);
    for (const [path, { type, mode, uid, nlink, content }] of this.#walk(this.root, ".")) {
      const entry = { type, mode, uid, nlink };
      if (type === "file") entry.sha256 = createHash("sha256").update(content).digest("hex");
      if (type === "symlink") entry.target = content;
      if (type === "file" || type === "symlink") entry.size = content.length;
      listing.set(path, entry);
    }
    return listing;
  }

  name() {
    const name = super.name();
    const directories = [...this.#walk(this.root, "")].filter(([, node]) => node.entries);
    const used = directories.reduce((sum, [path]) => sum + path.length - path.lastIndexOf("/"), 0);
    return used > MAX_DIRECTORY_NAME_BYTES ? name.replace(/x+$/, "") : name;
  }

  #run(steps, editor) {
    this.#exists = true;
    this.fs = editor;
    this.run(steps);
  }

  *#walk(directory, path) {
    for (const [name, node] of directory.entries) {
      yield [`${path}/${name}`, node];
      if (node.entries) yield* this.#walk(node, `${path}/${name}`);
    }
  }

  #pathOf(id) {
    const top = `/${this.#top}`;
    if (id === this.root.ino) return top;
    return this.#walk(this.root, top).find(([, node]) => node.ino === id)[0];
  }
}

/** Lists the directory at `path` through the library. */
export const listPath = (fs, path = "/work") => listFileSystem(fs, resolvePath(fs, path).ino);

/** A listing without the fields that a model lacks. */
export function modelled(listing) {
  const known = (entry) => Object.entries(entry).filter(([key]) => !NOT_MODELLED.includes(key));
  return new Map([...listing].map(([path, entry]) => [path, Object.fromEntries(known(entry))]));
}

export function assertMatchesModel(listing, modelListing) {
  assertSameListing(modelled(listing), modelListing);
}
