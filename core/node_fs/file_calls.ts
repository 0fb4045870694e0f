/** The synchronous functions of node:fs that take descriptors, by their names without `Sync`. */
import { Buffer } from "node:buffer";
import {
  asksForText,
  fromBytes,
  isView,
  toBoolean,
  toBytes,
  toEncodingOptions,
  toFlags,
  toId,
  toInteger,
  toLength,
  toMode,
  toOptions,
  toPath,
  toPosition,
  toTime,
  viewBytes,
} from "./arguments.ts";
import { invalidType } from "./errors.ts";
import type { OpenFile } from "./open_file.ts";
import { Stats } from "./stats.ts";
import type { System } from "./system.ts";
import type { Calls } from "./types.ts";

export function fileCalls(system: System): Calls {
  const { fs, access } = system;
  return {
    ...transferCalls(system),
    ...wholeFileCalls(system),
    close: (fd) => system.close(fd),
    fsync: (fd) => system.onFile("fsync", fd, (file) => file.sync()),
    fdatasync: (fd) => system.onFile("fdatasync", fd, (file) => file.sync()),
    fstat: (fd, options) =>
      system.onFile("fstat", fd, ({ ino }) => new Stats(fs.stat(ino), toOptions(options))),
    ftruncate: (fd, length) =>
      system.onFile("ftruncate", fd, (file) => file.truncate(toLength(length))),
    fchmod: (fd, mode) =>
      system.onFile("fchmod", fd, ({ ino }) => access.chmod(ino, toMode(mode) & 0o7777)),
    fchown: (fd, uid, gid) =>
      system.onFile(
        "fchown",
        fd,
        ({ ino }) => access.chown(ino, toId(uid, "uid"), toId(gid, "gid")),
      ),
    futimes(fd, ...times) {
      const [atime, mtime] = [toTime(times[0], fs.now()), toTime(times[1], fs.now())];
      system.onFile("futime", fd, ({ ino }) => access.utimes(ino, atime, mtime));
    },
  };
}

function transferCalls(system: System): Calls {
  return {
    read(fd, buffer, ...range) {
      const [into, position] = toRange(buffer, range);
      if (into.length === 0) return 0;
      return system.onFile("read", fd, (file) => file.read(into, toPosition(position)));
    },
    write(fd, data, ...rest) {
      const [bytes, position] = isView(data)
        ? toRange(data, rest)
        : [toBytes(data, rest[1], "buffer"), rest[0]];
      return system.onFile("write", fd, (file) => file.write(bytes, toLaxPosition(position)));
    },
    readv(fd, buffers, rawPosition) {
      const pieces = toPieces(buffers);
      const position = toLaxPosition(rawPosition);
      return system.onFile("read", fd, (file) =>
        pieces.reduce(
          (done, into) =>
            done + file.read(into, position === undefined ? position : position + done),
          0,
        ));
    },
    writev(fd, buffers, position) {
      const bytes = Buffer.concat(toPieces(buffers));
      return system.onFile("write", fd, (file) => file.write(bytes, toLaxPosition(position)));
    },
  };
}

function wholeFileCalls(system: System): Calls {
  const store = (defaultFlag: string) => (target: unknown, data: unknown, options: unknown) => {
    const { encoding, flag, mode, flush } = toEncodingOptions(options);
    const durable = toBoolean(flush ?? false, "options.flush");
    const bytes = toBytes(data, encoding);
    const write = (file: OpenFile) => {
      if (bytes.length > 0) file.write(bytes);
      if (durable) system.call("fsync", () => file.sync());
    };
    if (typeof target === "number") return system.onFile("write", target, write);
    const file = system.open(toPath(target), toFlags(flag || defaultFlag), toMode(mode ?? 0o666));
    system.call("write", () => write(file));
  };
  return {
    writeFile: store("w"),
    appendFile: store("a"),
    readFile(source, options) {
      const { encoding, flag } = toEncodingOptions(options);
      const file = typeof source === "number"
        ? system.onFile("fstat", source, (file) => file)
        : system.open(toPath(source), toFlags(flag));
      return fromBytes(system.call("read", () => file.readToEnd(asksForText(encoding))), encoding);
    },
  };
}

/** The part of a buffer and the position that `offset, length, position` or an object of them name. */
function toRange(buffer: unknown, range: unknown[]): [bytes: Uint8Array, position: unknown] {
  const bytes = viewBytes(buffer);
  const { offset, length, position } = typeof range[0] === "object" && range[0] !== null
    ? toOptions(range[0])
    : { offset: range[0], length: range[1], position: range[2] };
  const start = toInteger(offset ?? 0, "offset", 0, bytes.length);
  const count = toInteger(length ?? bytes.length - start, "length", 0, bytes.length - start);
  return [bytes.subarray(start, start + count), position];
}

/** Except in `read`, Node takes whatever is no valid position to mean the descriptor's own. */
function toLaxPosition(value: unknown): number | undefined {
  const position = typeof value === "bigint" ? Number(value) : value as number;
  return Number.isSafeInteger(position) && position >= 0 ? position : undefined;
}

function toPieces(buffers: unknown): Uint8Array[] {
  if (!Array.isArray(buffers)) throw invalidType("buffers", "an ArrayBufferView[]", buffers);
  return buffers.map((buffer) => viewBytes(buffer, "buffers"));
}
