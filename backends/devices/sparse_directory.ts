/**
 * A block device stored as a directory of chunk files. Version 1 of the directory holds:
 *
 *     manifest.json   {"format": "hammerfs-sparse", "version": 1, "size": N, "chunkSize": N}
 *     chunks/HEX      the chunk with that index; what lies past the end of its file is zeros
 *     lock            what the writer locks
 *
 * A chunk with more than one link is shared with a clone, and is never changed in place.
 */
import { CheckedDevice, forEachPiece } from "../../core/device/device.ts";
import { FsError, hasCode, InputError, UnsupportedError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { KiB, MiB } from "../../core/base/size.ts";
import { deviceFailure } from "../host/device.ts";
import { host, system } from "../host/host.ts";
import { inUse } from "../host/mount_table.ts";
import { StagedFile, syncName } from "../host/staging.ts";
import {
  closing,
  type HostDirectory,
  type HostFile,
  readAtLeast,
  writeFully,
} from "../host/system.ts";
import { refuseIfInUse } from "./in_use.ts";
import { identityOf, noteOpen } from "../images/open_images.ts";

const FORMAT = "hammerfs-sparse";
const VERSION = 1;
const MANIFEST = "manifest.json";
const CHUNK_BYTES = 256 * KiB;
const MAX_CHUNK_BYTES = 64 * MiB;
/** Where a shared chunk is copied to. Only the writer uses it, so one name is enough. */
const COPY = "copy.tmp";

interface Manifest {
  size: number;
  chunkSize: number;
}

/** A device that keeps only the chunks written, as files: for stores that lose a file's holes. */
export class SparseDirectoryDevice extends CheckedDevice {
  /** A string that is equal for every opening of this directory. */
  readonly identity: string | undefined;
  readonly #noteClosed: () => void;
  readonly #chunkSize: number;
  readonly #chunks: HostDirectory;
  readonly #lock: HostFile | undefined;
  /** The chunks written since the last flush. */
  readonly #dirty = new Set<number>();

  private constructor(path: string, readOnly: boolean, lock?: HostFile) {
    const { size, chunkSize } = readManifest(path);
    super(path, size, readOnly);
    this.#chunkSize = chunkSize;
    this.#lock = lock;
    // Some stores drop an empty directory.
    const { cwd } = system();
    const chunks = joinPath(path, "chunks");
    if (!readOnly && !cwd.stat(chunks)) cwd.mkdir(chunks, 0o777);
    const stat = cwd.stat(path, true);
    if (!stat) throw new FsError("ENOENT").during("open", path);
    this.#chunks = cwd.openDirectory(cwd.stat(chunks) ? chunks : path, true);
    this.identity = identityOf(stat);
    this.#noteClosed = noteOpen(this.identity);
  }

  /** Makes the directory, which must be missing or empty. */
  static create(path: string, size: number): SparseDirectoryDevice {
    if (!Number.isSafeInteger(size) || size < 0) throw new InputError(`'${size}' is not a size`);
    return SparseDirectoryDevice.#make(path, { size, chunkSize: CHUNK_BYTES }, () => {});
  }

  /** Opens the directory. Throws EBUSY if it is to be written and another writer has it. */
  static open(
    path: string,
    { readOnly = false }: { readOnly?: boolean } = {},
  ): SparseDirectoryDevice {
    if (readOnly) return new SparseDirectoryDevice(path, true);
    readManifest(path); // No lock file is made in a directory that is not ours.
    const lock = takeLock(path);
    try {
      return new SparseDirectoryDevice(path, false, lock);
    } catch (error) {
      lock.close();
      throw error;
    }
  }

  /** Whether `path` is such a directory, of any version. */
  static isAt(path: string): boolean {
    return parseManifest(path) !== undefined;
  }

  /** The manifest comes last, so that a directory left half made is no device. */
  static #make(
    path: string,
    manifest: Manifest,
    fill: (chunks: HostDirectory) => void,
  ): SparseDirectoryDevice {
    const { cwd } = system();
    if (!host.stat(path)) cwd.mkdir(path, 0o777);
    closing(cwd.openDirectory(path, true), (directory) => {
      if (directory.list().length > 0) throw new FsError("ENOTEMPTY").during("create", path);
      directory.mkdir("chunks", 0o777);
      closing(directory.openDirectory("chunks"), (chunks) => {
        fill(chunks);
        chunks.sync();
      });
    });
    writeManifest(path, manifest);
    syncName(path);
    return SparseDirectoryDevice.open(path);
  }

  /** Flushes, and makes a copy at `path` that shares chunks by hard links where it can. */
  clone(path: string): SparseDirectoryDevice {
    this.flush();
    // A writer elsewhere would go on changing, in place, chunks that it took to be its own.
    const lock = this.readOnly && host.stat(joinPath(this.name, "lock")) && takeLock(this.name);
    try {
      const manifest = { size: this.size, chunkSize: this.#chunkSize };
      return SparseDirectoryDevice.#make(path, manifest, (chunks) => {
        for (const index of this.#indices()) {
          try {
            this.#chunks.link(nameOf(index), chunks, nameOf(index));
          } catch (error) {
            if (!hasCode(error, "EXDEV", "EMLINK", "EPERM", "ENOTSUP")) throw error;
            this.#copy(index, chunks, nameOf(index));
          }
        }
      });
    } finally {
      if (lock) lock.close();
    }
  }

  /** Throws EBUSY if the directory is mounted. */
  refuseIfInUse(): void {
    refuseIfInUse(this.name);
  }

  /** A chunk that has no file reads as zeros. */
  protected override readRange(offset: number, into: Uint8Array): void {
    this.#attempt("read", () => {
      forEachPiece(offset, into.length, this.#chunkSize, (index, within, done, length) => {
        const piece = into.subarray(done, done + length);
        piece.fill(0, this.#readChunk(index, within, piece));
      });
    });
  }

  /** A chunk that is shared with a clone is copied first. */
  protected override writeRange(offset: number, bytes: Uint8Array): void {
    this.#attempt("write", () => {
      forEachPiece(offset, bytes.length, this.#chunkSize, (index, within, done, length) => {
        const piece = bytes.subarray(done, done + length);
        closing(this.#claim(index), (file) => writeFully(file, piece, within));
      });
    });
  }

  /** Deletes the files of the chunks that the range covers. */
  protected override zeroRange(offset: number, length: number): void {
    const end = offset + length;
    const first = Math.floor(offset / this.#chunkSize);
    this.#attempt("write", () => {
      for (const index of length <= this.#chunkSize ? [first, first + 1] : this.#indices()) {
        const from = Math.max(offset - index * this.#chunkSize, 0);
        const to = Math.min(end - index * this.#chunkSize, this.#chunkSize);
        const stored = from < to ? this.#chunks.stat(nameOf(index))?.size : undefined;
        if (stored === undefined || from >= stored) continue;
        if (from === 0 && to >= stored) {
          this.#chunks.unlink(nameOf(index));
          this.#dirty.delete(index);
        } else {
          closing(this.#claim(index), (file) => {
            if (to >= stored) file.truncate(from);
            else writeFully(file, new Uint8Array(to - from), from);
          });
        }
      }
    });
  }

  /** What is cut off goes first, so that it cannot come back with a later extension. */
  protected override setSize(size: number): void {
    if (size < this.size) {
      this.zeroRange(size, this.size - size);
      this.sync();
    }
    this.#attempt("resize", () => writeManifest(this.name, { size, chunkSize: this.#chunkSize }));
  }

  /** Makes the changed chunks and their names durable. */
  protected override sync(): void {
    this.#attempt("flush", () => {
      for (const index of this.#dirty) closing(this.#claim(index), (file) => file.sync());
      this.#chunks.sync();
    });
    this.#dirty.clear();
  }

  /** Gives up the writer's lock. */
  protected override release(): void {
    this.#noteClosed();
    this.#chunks.close();
    this.#lock?.close();
  }

  #indices(): number[] {
    return this.#chunks.list().filter((name) => /^[0-9a-f]{10}$/.test(name))
      .map((name) => parseInt(name, 16));
  }

  #readChunk(index: number, within: number, into: Uint8Array): number {
    if (!this.#chunks.stat(nameOf(index))) return 0;
    return closing(this.#chunks.open(nameOf(index)), (file) => readAtLeast(file, into, within));
  }

  /** Opens a chunk for writing, having made it this device's own. */
  #claim(index: number): HostFile {
    const name = nameOf(index);
    const stat = this.#chunks.stat(name);
    if (stat && (stat.nlink > 1 || stat.type !== "file")) {
      if (this.#chunks.stat(COPY)) this.#chunks.unlink(COPY);
      this.#copy(index, this.#chunks, COPY);
      this.#chunks.rename(COPY, name);
    }
    const file = this.#chunks.open(name, stat ? { write: true, plain: true } : { create: 0o666 });
    this.#dirty.add(index);
    return file;
  }

  /** The copy is durable before it takes the place of data that is. */
  #copy(index: number, directory: HostDirectory, name: string): void {
    const bytes = new Uint8Array(this.#chunkSize);
    const length = this.#readChunk(index, 0, bytes);
    closing(directory.open(name, { create: 0o666 }), (file) => {
      writeFully(file, bytes.subarray(0, length), 0);
      file.sync();
    });
  }

  #attempt(action: string, call: () => void): void {
    try {
      call();
    } catch (error) {
      throw deviceFailure(error, action, this.name);
    }
  }
}

function nameOf(index: number): string {
  return index.toString(16).padStart(10, "0");
}

function takeLock(path: string): HostFile {
  const lock = joinPath(path, "lock");
  const file = openLock(lock);
  if (file.tryLock()) return file;
  file.close();
  throw inUse(path, "being written by another program");
}

/** NFS grants the lock only to a descriptor that can write. Elsewhere, one that reads will do. */
function openLock(lock: string): HostFile {
  const { cwd } = system();
  if (!host.stat(lock)) return cwd.open(lock, { create: 0o666 });
  try {
    return cwd.open(lock, { write: true });
  } catch (error) {
    if (!hasCode(error, "EACCES", "EROFS", "EPERM")) throw error;
    return cwd.open(lock);
  }
}

function parseManifest(path: string): Record<string, number> | undefined {
  const file = joinPath(path, MANIFEST);
  const stat = host.stat(file);
  if (stat?.type !== "file" || stat.size > 64 * KiB) return undefined;
  const text = new TextDecoder().decode(host.readFile(file));
  try {
    const manifest = JSON.parse(text);
    return manifest?.format === FORMAT ? manifest : undefined;
  } catch {
    return undefined;
  }
}

function readManifest(path: string): Manifest {
  if (!host.stat(path)) throw new FsError("ENOENT").during("open", path);
  const manifest = parseManifest(path);
  if (!manifest) throw new InputError(`${path} is not a sparse image directory`);
  const { version, size, chunkSize } = manifest;
  if (version !== VERSION) {
    throw new UnsupportedError(
      `${path} is a sparse image directory of version ${version}; this hammerfs reads ${VERSION}`,
    );
  }
  const fits = Number.isInteger(chunkSize) && chunkSize >= 8 * KiB && chunkSize <= MAX_CHUNK_BYTES;
  if (fits && Number.isSafeInteger(size) && size >= 0) return { size, chunkSize };
  throw new InputError(`${joinPath(path, MANIFEST)} has an impossible size or chunk size`);
}

function writeManifest(path: string, manifest: Manifest): void {
  const text = JSON.stringify({ format: FORMAT, version: VERSION, ...manifest }, null, 2) + "\n";
  closing(new StagedFile(joinPath(path, MANIFEST)), (staged) => {
    writeFully(staged.file, new TextEncoder().encode(text), 0);
    staged.publish({ replace: true });
  });
}
