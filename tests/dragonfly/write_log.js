/** Reads the log that QEMU's blklogwrites driver keeps, to rebuild what a crash could leave. */
import assert from "node:assert/strict";
import { writeAt } from "./files.js";

const MAGIC = 0x6a736677736872n;
const FLUSH = 1n;

/** Returns the log's entries in order: `{ offset, bytes }` for a write, or `{ flush: true }`. */
export function readWriteLog(path) {
  const log = Deno.readFileSync(path);
  if (log.length === 0) return [];
  const view = new DataView(log.buffer, log.byteOffset, log.length);
  const word = (at) => view.getBigUint64(at, true);
  assert.equal(word(0), MAGIC, `${path} is not a write log`);
  const sectorBytes = view.getUint32(24, true);
  const entries = [];
  for (let at = sectorBytes; entries.length < word(16);) {
    const [offset, length] = [word(at), word(at + 8)].map((n) => Number(n) * sectorBytes);
    const flags = word(at + 16);
    assert.ok(flags === 0n || flags === FLUSH, `${path} has an entry with the flags ${flags}`);
    at += sectorBytes;
    entries.push(flags ? { flush: true } : { offset, bytes: log.subarray(at, at + length) });
    at += length;
  }
  return entries;
}

/** Applies entries to an image, which should be a copy from before the log began. */
export function replayWrites(entries, imagePath) {
  using image = Deno.openSync(imagePath, { write: true });
  for (const { offset, bytes } of entries.filter(({ flush }) => !flush)) {
    writeAt(image, offset, bytes);
  }
}
