/**
 * A file tree as a stream. Every source (a host directory, an image, a tar) yields these events and
 * every sink takes them, so building, extracting and copying are one loop over any pair.
 */
import type { Extent } from "../device/device.ts";
import type { Attributes, FileType } from "../fs/filesystem.ts";

/** Chunks and extents start at a multiple of this, and end at one or at the end of the file. */
export const CHUNK_ALIGN = 65536;

/**
 * One name. Directories and images yield parents first and siblings by `compareNames`. A tar may
 * omit parents and repeat paths; the later entry wins.
 */
export interface TreeEntry {
  /** Tells an entry from a chunk. */
  kind: "entry";
  /** Relative, with no empty, `.` or `..` component. The top of the tree is "". */
  path: string;
  /** The type of file. */
  type: FileType;
  /** What the source knows. The sink chooses the rest. */
  attributes: Partial<Attributes>;
  /** A regular file's size; otherwise 0. */
  size: number;
  /** The parts of a regular file that chunks will bring. The rest is holes. */
  extents: Extent[];
  /** Where a symlink points. */
  target?: string;
  /** A device node's major number. */
  major?: number;
  /** A device node's minor number. */
  minor?: number;
  /** The path of an earlier entry that this one is a hard link to. No chunks follow. */
  linkTo?: string;
}

/** Bytes of the last entry, in ascending order. They are valid only until the next event. */
export interface TreeChunk {
  /** Tells a chunk from an entry. */
  kind: "chunk";
  /** Where the bytes lie in the file. */
  offset: number;
  /** The data. */
  bytes: Uint8Array;
}

/** An entry, or some of the data of the entry before it. */
export type TreeEvent = TreeEntry | TreeChunk;
/** A tree to read, event by event. */
export type TreeSource = Iterable<TreeEvent> | AsyncIterable<TreeEvent>;

/** Somewhere to write a tree, event by event. */
export interface TreeSink {
  /** Takes the next event. */
  accept(event: TreeEvent): void;
  /** Called once, after the last event. */
  finish(): void;
}

/** Told of each thing that cannot be kept. `what` is a plural such as "extended attributes". */
export type LossListener = (what: string, path: string) => void;

/** Widens sorted extents to `CHUNK_ALIGN`, cuts them at `size`, and joins those that then touch. */
export function alignExtents(extents: Iterable<Extent>, size: number): Extent[] {
  const aligned: Extent[] = [];
  for (const { offset, length } of extents) {
    if (length === 0 || offset >= size) continue;
    const start = offset - offset % CHUNK_ALIGN;
    const end = Math.min(size, Math.ceil((offset + length) / CHUNK_ALIGN) * CHUNK_ALIGN);
    const last = aligned.at(-1);
    if (last && start <= last.offset + last.length) last.length = end - last.offset;
    else aligned.push({ offset: start, length: end - start });
  }
  return aligned;
}
