/**
 * Makes one file durable without a commit, where the REDO log allows it.
 *
 * A commit takes three flushes, and REDO records only one, so a file that has been synced
 * once has its writes and truncations logged from then on. Its next `fsync` needs no commit as long
 * as the log holds all that has happened to it since the last one.
 */
import { MiB } from "../../base/size.ts";
import { fifoBytes } from "../ondisk/fifo.ts";
import type { Journal } from "./journal.ts";
import type { ObjectRef } from "../ondisk/key.ts";
import { RedoFlag, Version } from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";

/** Beyond this many bytes between two syncs, writing a file twice costs more than a commit. */
const MAX_FILE_BYTES = 4 * MiB;
/** A recovery in memory holds all that it replays. */
const MAX_LOG_BYTES = 32 * MiB;
const MAX_FILES = 1024;

/** The part of the open transaction that the log uses. */
interface Committer {
  readonly media: Media;
  checkWritable(): void;
  commit(isRelaxed: boolean): void;
}

export class RedoLog {
  readonly #txn: Committer;
  readonly #journal: Journal;
  /** The files whose log is complete, by identity, each with the bytes logged since its last sync. */
  readonly #files = new Map<number | string, number>();

  constructor(txn: Committer, journal: Journal) {
    this.#txn = txn;
    this.#journal = journal;
  }

  /** Makes an object durable as far as the mode asks. Only a regular file can be logged. */
  sync(ref: ObjectRef, isFile: boolean, fsyncMode: number): void {
    const txn = this.#txn;
    txn.checkWritable();
    if (fsyncMode === 4) return;
    const isRelaxed = fsyncMode % 2 === 1;
    if (!this.#files.delete(ref.identity)) txn.commit(isRelaxed);
    else {
      this.#journal.writeRedo();
      if (!isRelaxed) txn.media.flush();
    }
    if (!isFile || fsyncMode < 2 || txn.media.version < Version.SEQUENCED_FIFO) return;
    if (this.#files.size === MAX_FILES) this.#files.delete(this.#files.keys().next().value!);
    this.#files.set(ref.identity, 0);
  }

  /** Runs a write of `bytes` at `offset` or, without bytes, a truncation there. */
  record(ref: ObjectRef, offset: number, bytes: Uint8Array | undefined, change: () => void): void {
    const before = this.#files.size > 0 ? this.#files.get(ref.identity) : undefined;
    if (before === undefined) return change();
    // A change that fails may be half done.
    this.forget(ref);
    change();
    const length = bytes?.length ?? 0;
    // The rest of the FIFO is for the UNDO records of the commit to come.
    const limit = Math.min(fifoBytes(this.#txn.media.header) / 8, MAX_LOG_BYTES);
    if (before + length > MAX_FILE_BYTES || this.#journal.activeBytes + length > limit) return;
    this.#journal.logRedo(bytes ? RedoFlag.WRITE : RedoFlag.TRUNC, ref, offset, bytes);
    this.#files.set(ref.identity, before + length);
  }

  /** Notes a change that no REDO record can express. */
  forget(ref: ObjectRef): void {
    if (this.#files.size > 0) this.#files.delete(ref.identity);
  }
}
