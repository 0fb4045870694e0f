/** Reads a file in memory that does not depend on its size. */
import { MiB } from "../../core/base/size.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";

/** Part of a file, in pieces that are each valid until the next is read. */
export function* piecesOf(
  fs: FileSystem,
  ino: number,
  offset = 0,
  length = Infinity,
): Generator<Uint8Array> {
  const end = Math.min(offset + length, fs.stat(ino).size);
  const buffer = new Uint8Array(Math.min(Math.max(end - offset, 0), MiB));
  while (offset < end) {
    const read = fs.read(ino, offset, buffer.subarray(0, end - offset));
    if (read === 0) return;
    yield buffer.subarray(0, read);
    offset += read;
  }
}
