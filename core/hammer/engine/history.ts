/**
 * Reads the past: finds names as of a moment, and lists the transactions that changed a file, a
 * name or a pseudo file system (PFS). Before a listing, callers must settle the open transaction.
 */
import type { Directories, Entry } from "./directory.ts";
import { recordBytes } from "./file_data.ts";
import type { Inode } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { highOf, Key, lowOf, ObjectRef, Tid } from "../ondisk/key.ts";
import {
  type Element,
  entryLocalization,
  LARGE_BLOCK_BYTES,
  Localize,
  OBJECT_TYPE,
  RecordType,
} from "../ondisk/layout.ts";
import { findPfs, presentOf } from "./pfs.ts";
import { warnIfPruned } from "./snapshot_links.ts";
import type { Suffixed } from "../../fs/suffix.ts";

/** A transaction, and when it was made. */
export interface Moment {
  /** Its transaction id (TID). Later transactions have higher ones. */
  tid: bigint;
  /** Microseconds since 1970. HAMMER records only whole seconds. */
  timeUs: number;
}

/** The transactions that changed a file or a directory. */
export interface History {
  /** The committed ones, the oldest first. */
  moments: Moment[];
  /** False if it also has changes that are not committed. */
  isCommitted: boolean;
}

/** What a name stood for as of one transaction. */
export interface PastVersion extends Moment {
  /** The inode number of the file as it was then, read-only. Undefined if the name was gone. */
  ino: number | undefined;
}

/** Collects the moments at which records were made and deleted. */
class Timeline {
  readonly #inodes: Inodes;
  readonly #seconds = new Map<bigint, number>();

  constructor(inodes: Inodes) {
    this.#inodes = inodes;
  }

  add(record: Element): void {
    this.#seconds.set(record.create_tid, record.create_ts);
    if (record.delete_tid) this.#seconds.set(record.delete_tid, record.delete_ts);
  }

  addMoment({ tid, timeUs }: Moment): void {
    this.#seconds.set(tid, timeUs / 1e6);
  }

  addRange([first, last]: [Key, Key], wanted = (_: Element): boolean => true): this {
    this.#inodes.store.scanAll(first, last, (record) => wanted(record) && this.add(record));
    return this;
  }

  moments(): Moment[] {
    return [...this.#seconds].map(([tid, seconds]) => ({ tid, timeUs: seconds * 1e6 }))
      .sort((a, b) => Number(a.tid - b.tid));
  }
}

/** The changes to an inode or else, given a key, to a file's byte there or a directory's entry. */
export function historyOf(inodes: Inodes, { ref, data }: Inode, key?: bigint): Moment[] {
  const timeline = new Timeline(inodes);
  if (key === undefined) timeline.addRange(ref.range(Localize.INODE, RecordType.INODE));
  else if (data.obj_type === OBJECT_TYPE.directory) {
    const place = entryLocalization(data.cap_flags);
    const entry = ref.key(place, RecordType.DIRENTRY, highOf(key), lowOf(key), Tid.ZERO);
    timeline.addRange([entry, entry]);
  } else {
    const offset = Number(key);
    timeline.addRange(
      [ref.dataKey(offset + 1, Tid.ZERO), ref.dataKey(offset + LARGE_BLOCK_BYTES)],
      (record) => record.file_end - record.data_len <= offset,
    );
  }
  return timeline.moments();
}

/** The time for which a name stood for one object. */
interface Lifetime {
  target: ObjectRef;
  from: bigint;
  to: bigint;
}

/**
 * Each change to what a name stood for, with the object that it then named, if any. The empty name
 * stands for the directory itself.
 */
export function versionsOf(
  inodes: Inodes,
  directories: Directories,
  directory: Inode,
  name: string,
): (Moment & { ref: ObjectRef | undefined })[] {
  const lives: Lifetime[] = [];
  const timeline = new Timeline(inodes);
  if (name === "") lives.push({ target: directory.ref, from: 0n, to: Tid.LIVE.value });
  else {
    timeline.addRange(directories.rangeOf(directory, name), (record) => {
      const entry = directories.describe(record, Tid.LIVE);
      const [from, to] = [record.create_tid, record.delete_tid || Tid.LIVE.value];
      return entry.name === name && lives.push({ target: entry.target, from, to }) > 0;
    });
  }
  lives.sort((a, b) => Number(a.from - b.from));
  // A file that is renamed back and forth has many lives, and its changes are read only once.
  const unseen = new Map<number | string, Moment[]>();
  for (const { target, from, to } of lives) {
    const changes = unseen.get(target.identity) ?? changesTo(inodes, target).reverse();
    unseen.set(target.identity, changes);
    while (changes.length > 0 && changes.at(-1)!.tid < to) {
      const moment = changes.pop()!;
      if (moment.tid > from) timeline.addMoment(moment);
    }
  }
  let begun = 0;
  const versions = timeline.moments().map((moment) => {
    while (begun < lives.length && lives[begun].from <= moment.tid) begun++;
    const life = lives[begun - 1];
    const ref = life && moment.tid < life.to ? life.target.at(new Tid(moment.tid)) : undefined;
    return { ...moment, ref: ref && inodes.find(ref) && ref };
  });
  // The kernel may store a name before its inode, and that moment is no deletion.
  return versions.filter(({ ref }, i) =>
    ref ? !awaitsData(inodes, ref, versions[i + 1]?.ref) : versions[i - 1]?.ref
  );
}

/**
 * The kernel may store a file's size one transaction before its data. In between, the file reads as
 * zeros that nobody wrote, which is not a version to go back to.
 */
function awaitsData(inodes: Inodes, ref: ObjectRef, next: ObjectRef | undefined): boolean {
  if (next?.identity !== ref.identity) return false;
  const { size } = inodes.get(ref).data;
  const { store } = inodes;
  // The first block is looked up by its key, since a scan passes every length that it has had.
  const hasData = (one: ObjectRef): boolean =>
    store.find(one.dataKey(recordBytes(size, 0))) !== undefined ||
    store.scan(...one.range(Localize.MISC, RecordType.DATA), one.asOf, () => true) !== undefined;
  return size > 0 && size === inodes.get(next).data.size && !hasData(ref) && hasData(next);
}

/** The kernel changes data and entries without a new version of the inode, so those count too. */
function changesTo(inodes: Inodes, target: ObjectRef): Moment[] {
  const { INODE, DATA, DIRENTRY } = RecordType;
  return new Timeline(inodes).addRange(target.range(Localize.INODE, INODE, DIRENTRY))
    .addRange(target.range(Localize.MISC, DATA, DIRENTRY)).moments();
}

/** The objects of a PFS that differ between two moments, found through the mirror TIDs. */
export function changedBetween(inodes: Inodes, pfs: number, a: Tid, b: Tid): ObjectRef[] {
  const changed = new Map<number | string, ObjectRef>();
  const [first, last] = Key.ofPfs(pfs);
  inodes.store.scanAll(first, last, (record) => {
    if (a.sees(record) === b.sees(record) || record.rec_type >= RecordType.PFS) return;
    const ref = ObjectRef.owning(record);
    changed.set(ref.identity, ref);
  }, a.value < b.value ? a : b);
  return [...changed.values()];
}

/** The moment to read as of for a TID. No moment sees what is not committed yet. */
export function momentOf({ txn: { lastTid } }: Inodes, tid: bigint): Tid {
  return new Tid(tid < lastTid ? tid : lastTid);
}

/** What a name with an `@@` suffix leads to from a directory: the past, or another PFS. */
export function lookupSuffixed(
  inodes: Inodes,
  directories: Directories,
  directory: ObjectRef,
  { stem, tid, pfs: id }: Suffixed,
): Entry | undefined {
  const pfs = findPfs(inodes, id ?? directory.pfs);
  if (!pfs) return undefined;
  if (tid !== undefined) warnIfPruned(inodes, pfs, tid);
  const asOf = tid === undefined ? presentOf(pfs) : momentOf(inodes, tid);
  const ref = id === undefined ? directory.at(asOf) : ObjectRef.rootOf(id, asOf);
  const parent = inodes.find(ref);
  if (!parent) return undefined;
  if (stem !== "" && stem !== ".") return directories.lookup(parent, stem);
  return { name: stem, target: ref, objectType: parent.data.obj_type };
}
