/** Reads a big-block of blockmap entries. */
import { equalBytes, Page } from "../../codec/struct.ts";
import { KiB } from "../../base/size.ts";
import { BIG_BLOCK_BYTES } from "./layout.ts";
import type { Media } from "./media.ts";

const READ_BYTES = 64 * KiB;

/**
 * Visits the entries of a table as runs of equal ones. Nearly all of a table is one run, so this
 * is what keeps the time for a small or an empty file system short.
 */
export function forEachRun(
  media: Media,
  table: number,
  size: number,
  visit: (entry: Page, first: number, count: number) => void,
): void {
  const bytes = new Uint8Array(READ_BYTES);
  const words = new Int32Array(bytes.buffer);
  const entry = new Page(new Uint8Array(size));
  let first = 0;
  for (let done = 0; done < BIG_BLOCK_BYTES; done += READ_BYTES) {
    media.read(table + done, bytes);
    for (let at = 0; at < READ_BYTES; at = firstChange(words, at / 4, size / 4) * 4) {
      const next = bytes.subarray(at, at + size);
      if (equalBytes(next, entry.bytes)) continue;
      const index = (done + at) / size;
      if (index > first) visit(entry, first, index - first);
      entry.bytes.set(next);
      first = index;
    }
  }
  visit(entry, first, BIG_BLOCK_BYTES / size - first);
}

/** The start of the first entry after `from` that differs from the one before it. */
function firstChange(words: Int32Array, from: number, width: number): number {
  let at = from + width;
  for (; at < words.length; at += 4) {
    const back = at - width;
    if (
      words[at] ^ words[back] | words[at + 1] ^ words[back + 1] |
      words[at + 2] ^ words[back + 2] | words[at + 3] ^ words[back + 3]
    ) break;
  }
  return at - at % width;
}
