/**
 * Recognizing that DragonFly has committed changes to a file without logging them.
 *
 * A TERM record says that the tree has a block, or a size, from some moment after a logged change.
 * The last change before that moment must then be intact in the tree. If none of the logged ones
 * is, something else has changed the file.
 */
import { equalBytes } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { groupBy } from "../../base/group.ts";
import { blockStart, type FileData } from "./file_data.ts";
import type { Inode } from "./inode.ts";
import { blockBytesAt, RedoFlag } from "../ondisk/layout.ts";
import type { Redo } from "./redo_records.ts";

type Numbered = Redo & { index: number };

/**
 * Given one file's records up to the last commit, returns the index of the last that is known to be
 * older than an unlogged change, or -1.
 */
export function lastBeforeGap(data: FileData, inode: Inode, records: readonly Redo[]): number {
  const log = new FileLog(data, inode, records.map((redo, index) => ({ ...redo, index })));
  return log.lastUnexplainedTerm()?.index ?? -1;
}

/** What a file has in the block at `start`, or undefined if that is damaged. */
export function readBlock(data: FileData, inode: Inode, start: number): Uint8Array | undefined {
  const buffer = new Uint8Array(blockBytesAt(start));
  try {
    return buffer.subarray(0, data.read(inode, start, buffer));
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}

class FileLog {
  readonly #data: FileData;
  readonly #inode: Inode;
  readonly #records: Numbered[];
  readonly #truncations: Numbered[];
  readonly #writesByBlock: Map<number, Numbered[]>;

  constructor(data: FileData, inode: Inode, records: Numbered[]) {
    const only = (flags: number): Numbered[] => records.filter((redo) => redo.flags === flags);
    this.#data = data;
    this.#inode = inode;
    this.#records = records;
    this.#truncations = only(RedoFlag.TRUNC);
    this.#writesByBlock = groupBy(only(RedoFlag.WRITE), ({ offset }) => blockStart(offset));
  }

  /** A later commit replaces what an earlier one wrote, so each block answers to its last TERM. */
  lastUnexplainedTerm(): Numbered | undefined {
    const tested = new Set<number>();
    const explains = (start: number): boolean =>
      tested.has(start) || (tested.add(start), this.#explainsBlock(start));
    let cutAt = Infinity;
    return this.#records.findLast(({ flags, offset, index }) => {
      const follows = (changes: Numbered[] = []): boolean => changes[0]?.index < index;
      if (flags === RedoFlag.TERM_WRITE) {
        return follows(this.#writesByBlock.get(offset)) && !explains(offset);
      }
      if (flags !== RedoFlag.TERM_TRUNC || offset >= cutAt || !follows(this.#truncations)) {
        return false;
      }
      if (cutAt === Infinity && !this.#explainsSize()) return true;
      // Whatever lies beyond a committed truncation was written after it.
      for (const start of this.#storedBlocks(cutAt = offset)) if (!explains(start)) return true;
      return false;
    });
  }

  *#storedBlocks(from: number): Generator<number> {
    for (const { offset, length } of this.#data.extents(this.#inode)) {
      for (let at = Math.max(offset, from); at < offset + length; at += blockBytesAt(at)) yield at;
    }
  }

  /** Whether the file had its stored size at some point after a logged truncation. */
  #explainsSize(): boolean {
    let size: number | undefined;
    return this.#records.some(({ flags, offset, length }) => {
      if (flags === RedoFlag.TRUNC) size = offset;
      if (flags === RedoFlag.WRITE && size !== undefined) size = Math.max(size, offset + length);
      return size === this.#inode.data.size;
    });
  }

  /** Whether some logged change to the block at `start` is intact in the tree. */
  #explainsBlock(start: number): boolean {
    const block = readBlock(this.#data, this.#inode, start);
    // A damaged block proves nothing.
    if (!block) return true;
    const dataEnd = start + block.findLastIndex((byte) => byte !== 0) + 1;
    const isCut = ({ offset }: Redo): boolean =>
      Math.max(offset, start) >= dataEnd && offset < start + blockBytesAt(start);
    if (this.#truncations.some(isCut)) return true;
    const lastCut = this.#truncations.at(-1)?.index ?? -1;
    return (this.#writesByBlock.get(start) ?? []).some(({ offset, length, index, read }) => {
      // A later truncation may have taken the end of the write.
      const stored = block.subarray(offset - start, offset - start + length);
      if (stored.length < length && lastCut < index) return false;
      return equalBytes(stored, read().subarray(0, stored.length));
    });
  }
}
