/** Random file operations for the model. Each is a function that runs on any `fs`. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import host from "node:fs";

const SHORT_NAMES = ["a", "b", "c", "d", "e"];
const LONG_NAMES = ["m".repeat(64), "n".repeat(65), "o".repeat(255), "é".repeat(127)];
const TOO_LONG_NAMES = ["x".repeat(256), "é".repeat(128)];
const BOUNDARIES = [0, 512, 1024, 2048, 32768, 65536, 131072];
const FLAGS = ["r", "r+", "r+", "w", "w+", "wx", "a", "a+", "ax+"];
const { O_RDWR, O_CREAT, O_TRUNC, O_DIRECTORY, O_NOFOLLOW } = host.constants;
const RAW_FLAGS = [O_DIRECTORY, O_NOFOLLOW, O_CREAT, O_TRUNC, O_RDWR | O_CREAT | O_NOFOLLOW];

/** A path has at most this many `..`, and a symlink's target one. */
export const MAX_DOT_DOTS = 1;

export const digest = (bytes) => `${bytes.length}:${createHash("md5").update(bytes).digest("hex")}`;

/** What of a `Stats` two file systems must agree on. */
export function essence(stats) {
  const { mode, uid, gid, nlink, size } = stats;
  return stats.isDirectory() ? { mode, uid, gid } : { mode, uid, gid, nlink, size };
}

export class Operations {
  /** Descriptors: `{ user, fds }`, with a number for each side. */
  open = [];

  /** `modes` are those to try, and `users` those to act as. */
  constructor(random, root, modes, users) {
    Object.assign(this, { random, root, modes, users, known: [] });
  }

  /** Returns `{ name, args, user, run(fs, side) }`. */
  next() {
    const { random } = this;
    const descriptor = this.open.length > 0 && random.chance(0.3) && random.pick(this.open);
    const user = descriptor ? descriptor.user : random.pick(this.users);
    const table = descriptor ? this.#onDescriptor(descriptor) : this.#onPath(user);
    const name = random.pick(Object.keys(table));
    const [args, custom] = table[name]();
    const call = custom ?? ((fs, ...args) => fs[`${name.replace(/\d$/, "")}Sync`](...args));
    const run = (fs, side) => call(fs, ...descriptor ? [descriptor.fds[side]] : [], ...args);
    return { name, args, user, run };
  }

  #onPath(user) {
    const { random } = this;
    const [old, either, fresh] = [0.9, 0.5, 0.2].map((existing) => () => this.#path(existing));
    const mode = () => random.pick(this.modes);
    const stat = (call) => (fs, path) => essence(fs[call](path));
    const opening = () => {
      const descriptor = { user, fds: [] };
      const flags = random.pick(random.chance(0.8) ? FLAGS : RAW_FLAGS);
      return [[this.#path(0.7), flags, mode()], (fs, ...args) => {
        if (descriptor.fds.push(fs.openSync(...args)) === 2) this.open.push(descriptor);
      }];
    };
    return {
      open: opening,
      open2: opening,
      mkdir: () => [[fresh(), mode()]],
      mkdir2: () => [[`${fresh()}/${this.#name()}`, { recursive: true }]],
      writeFile: () => [[fresh(), this.#data(), { mode: mode() }]],
      writeFile2: () => [[either(), this.#data(), { flag: random.pick(FLAGS) }]],
      appendFile: () => [[old(), this.#data()]],
      readFile: () => [[old()], (fs, path) => digest(fs.readFileSync(path))],
      truncate: () => [[old(), this.#size()]],
      copyFile: () => [[this.#notDirectory(old), this.#mayChmod(user, either), random.int(2)]],
      rename: () => [[old(), fresh()]],
      rename2: () => [[old(), old()]],
      link: () => [[this.#ownedBy(user, old), fresh()]],
      symlink: () => [[this.#target(), fresh()]],
      readlink: () => [[old()]],
      realpath: () => [[old()]],
      unlink: () => [[old()]],
      rmdir: () => [[old()]],
      readdir: () => [[old()]],
      stat: () => [[old()], stat("statSync")],
      lstat: () => [[old()], stat("lstatSync")],
      chmod: () => [[this.#belowRoot(old), mode()]],
      utimes: () => [[old(), 1, random.int(2e9) + 0.5], (fs, path, ...times) => {
        fs.utimesSync(path, ...times);
        return fs.statSync(path).mtimeMs;
      }],
      ...this.users.length > 1
        ? {
          chown: () => [[this.#belowRoot(old), ...this.#owner()]],
          lchown: () => [[this.#belowRoot(old), ...this.#owner()]],
        }
        // access(2) and realpath(3) judge by the real uid, and a refused `rm` may stop anywhere.
        : {
          realpath2: () => [[old()], (fs, path) => fs.realpathSync.native(path)],
          exists: () => [[either()]],
          access: () => [[old(), random.int(8)]],
          rm: () => [[this.#plainPath(0.9), { recursive: random.chance(0.3) }]],
        },
    };
  }

  #onDescriptor(descriptor) {
    const { random } = this;
    const position = () => random.chance(0.4) ? null : this.#size();
    const write = () => [[this.#data(), 0, undefined, position()]];
    return {
      write,
      write2: write,
      writev: () => [[[this.#data(), this.#data()], position()]],
      read: () => [[this.#size(), position()], (fs, fd, size, at) => {
        const bytes = Buffer.alloc(size);
        return digest(bytes.subarray(0, fs.readSync(fd, bytes, 0, size, at)));
      }],
      readv: () => [[this.#size(), position()], (fs, fd, size, at) => {
        const pieces = [Buffer.alloc(7), Buffer.alloc(size)];
        return [fs.readvSync(fd, pieces, at), digest(Buffer.concat(pieces))];
      }],
      readFile: () => [[], (fs, fd) => digest(fs.readFileSync(fd))],
      ftruncate: () => [[this.#size()]],
      fstat: () => [[], (fs, fd) => essence(fs.fstatSync(fd))],
      close: () => {
        this.open.splice(this.open.indexOf(descriptor), 1);
        return [[]];
      },
    };
  }

  #name() {
    const { chance, pick } = this.random;
    return pick(chance(0.85) ? SHORT_NAMES : chance(0.85) ? LONG_NAMES : TOO_LONG_NAMES);
  }

  /** With probability `existing`, a path that existed when `known` was last set. */
  #plainPath(existing) {
    const { chance, pick } = this.random;
    if (this.known.length > 0 && chance(existing)) return pick(this.known).path;
    const parents = this.known.filter((file) => file.isParent && file.path.length < 900);
    return `${parents.length > 0 && chance(0.7) ? pick(parents).path : this.root}/${this.#name()}`;
  }

  #path(existing) {
    const { chance, pick } = this.random;
    const path = this.#plainPath(existing);
    if (chance(0.85)) return path;
    const name = this.#name();
    return path + pick(["/", "//", "/.", "/..", `/../${name}`, `/${name}`, `/./${name}/`]);
  }

  #target() {
    const { pick } = this.random;
    const name = this.#name();
    return pick([name, name, `${name}/`, `../${name}`, `${name}/a`, ".", this.#plainPath(0.9)]);
  }

  #pathWhere(choose, accept) {
    for (;;) {
      const path = choose();
      try {
        if (accept(path)) return path;
      } catch {
        return path;
      }
    }
  }

  /** Locking the root would end all progress. */
  #belowRoot(choose) {
    return this.#pathWhere(choose, (path) => !this.root.startsWith(host.realpathSync.native(path)));
  }

  /** libuv deletes the destination when the source is a directory. */
  #notDirectory(choose) {
    return this.#pathWhere(choose, (path) => !host.statSync(path).isDirectory());
  }

  /** libuv empties the destination before it finds that it may not set its mode. */
  #mayChmod({ uid }, choose) {
    return this.#pathWhere(choose, (path) => uid === 0 || host.statSync(path).uid === uid);
  }

  /** Whether others' files can be linked depends on a setting of the host. */
  #ownedBy({ uid }, choose) {
    return this.#pathWhere(choose, (path) => uid === 0 || host.lstatSync(path).uid === uid);
  }

  #owner() {
    const { chance, pick } = this.random;
    return [chance(0.5) ? -1 : pick(this.users).uid, chance(0.3) ? -1 : pick(this.users).gid];
  }

  #size() {
    const { chance, int, pick } = this.random;
    return chance(0.3) ? int(3000) : Math.max(0, pick(BOUNDARIES) + int(3) - 1);
  }

  #data() {
    const { chance, bytes, text } = this.random;
    const size = this.#size();
    return chance(0.1) ? new Uint8Array(size) : chance(0.5) ? bytes(size) : text(size);
  }
}
