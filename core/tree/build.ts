/** Turns a tree into a new file system, of any format, on any devices. */
import { type Backlog, backlogOf } from "../fs/backlog.ts";
import type { BlockDevice } from "../device/device.ts";
import { FsError, InputError } from "../fs/errors.ts";
import type { FileSystem, FileType } from "../fs/filesystem.ts";
import { createVolume, formatNamed } from "../formats.ts";
import { encodeName, splitPath } from "../fs/names.ts";
import { formatSize, KiB, MiB, roundUp } from "../base/size.ts";
import { derivedUuids } from "../base/uuid.ts";
import type { Format, FormatOptions, Volume } from "../fs/volume.ts";
import type { LossListener, TreeEvent, TreeSink, TreeSource } from "./events.ts";
import { ImageSink } from "./image_sink.ts";
import { noteUnreadable } from "./losses.ts";
import { applyManifest } from "./mtree/apply.ts";
import type { Manifest } from "./mtree/parse.ts";
import { CanonicalSink, parseEpoch } from "./reproducible.ts";
import { transferTree, type TreeTotals } from "./transfer.ts";

/** A file's owner and group. */
export interface Owner {
  /** The user id. */
  uid: number;
  /** The group id. */
  gid: number;
}

/** How a tree becomes a file system. */
export interface BuildOptions extends FormatOptions {
  /** Enlarge the last device as the tree needs, and leave room to spare. */
  grow?: boolean;
  /** The owner of every file, unless the manifest names another. */
  owner?: Owner;
  /** Attributes to set, files to add and digests to verify once the tree is stored. */
  manifest?: Manifest;
  /** Seconds since 1970. Makes the image depend only on the options and the tree, if it is sorted. */
  sourceDateEpoch?: number | string;
  /** Told of each thing that cannot be kept, or that DragonFly will not read back. */
  onLoss?: LossListener;
  /**
   * Gives a block's compressed form if another thread has made it: null if it does not compress,
   * undefined if nobody has tried.
   */
  packedAhead?: (bytes: Uint8Array, mode: number) => Uint8Array | null | undefined;
  /** Called about ten times a second. */
  onProgress?: (totals: TreeTotals) => void;
}

/** A good size for a device that is to grow. */
export const INITIAL_SIZE: number = 64 * MiB;

const GROWTH_STEP = 32 * MiB;
/** The least free space that a growing volume has after each check. */
const LOW_WATER = 24 * MiB;

/** Reads `UID:GID`. */
export function parseOwner(text: string): Owner {
  const [uid, gid] = /^(\d+):(\d+)$/.exec(text.trim())?.slice(1).map(Number) ?? [NaN, NaN];
  if (Math.max(uid, gid) <= 0xffff_ffff) return { uid, gid };
  throw new InputError(`'${text}' is not an owner; write two numbers, UID:GID, like 0:0`);
}

/**
 * Formats the devices and fills the first PFS. The volume is returned uncommitted: until the caller
 * commits it, the devices hold no file system. They stay open whatever happens.
 */
export async function buildVolume(
  devices: BlockDevice[],
  source: TreeSource,
  options: BuildOptions = {},
): Promise<{ volume: Volume; totals: TreeTotals }> {
  const { owner, manifest, sourceDateEpoch } = options;
  const epochUs = sourceDateEpoch === undefined ? undefined : parseEpoch(sourceDateEpoch);
  const clock = epochUs === undefined ? options.clock : (): number => epochUs;
  const volume = createVolume(devices, { ...options, clock });
  if (epochUs !== undefined && volume.type === "hammer") {
    // A split leaves copies of records behind, whose CRCs would show the first, random UUIDs.
    volume.setIdentity(derivedUuids(""), options.uuid);
  }
  const fs = volume.mount([options.label ?? []].flat()[0]);
  if (owner) fs.setAttributes(fs.root, owner);

  const space = new SpaceBudget(volume, fs, devices, options.grow ?? false);
  const stored = new FittingSink(
    new ImageSink(fs, fs.root, undefined, {
      implied: owner,
      replaceTrees: true,
      beforeRemoval: () => space.storeBacklog(),
    }),
    space,
  );
  const watched = watchingForUnreadable(stored, options);
  const canonical = epochUs === undefined ? undefined : new CanonicalSink(watched, epochUs);
  const totals = await transferTree(
    source,
    withOwner(canonical ?? watched, owner),
    options.onProgress,
  );
  space.endBacklog();
  if (manifest) {
    const beforeEntry = (path: string): void => space.willUse(costOf(path));
    const { onLoss } = options;
    space.attempt(() =>
      applyManifest(fs, manifest, { implied: owner, epochUs, onLoss, beforeEntry })
    );
    if (space.isFull) {
      for (const { path, type = "symlink", target } of manifest.entries) {
        if (type !== "file") space.countMissing(path, type, encodeName(target ?? "").length);
      }
    }
  }
  space.settle();

  if (canonical) {
    const { type, version, volumes, pfs } = volume.info();
    const { compress, check, uuid, bootSize, auxSize, dedup = true, alwaysCompress = false } =
      options;
    canonical.note([type, version, volumes.map(({ size }) => size), pfs.map(({ name }) => name)]);
    canonical.note([compress, check, uuid, bootSize, auxSize, dedup, alwaysCompress, epochUs]);
    if (options.undoSize !== undefined) canonical.note([options.undoSize]);
    canonical.note([fs.name, fs.stat(fs.root).uid, fs.stat(fs.root).gid]);
    for (const { line: _, ...entry } of manifest?.entries ?? []) {
      canonical.note(Object.entries(entry).sort());
    }
    volume.setIdentity(derivedUuids(canonical.digest()), uuid);
  }
  return { volume, totals };
}

/** The space that an entry is assumed to take. A long path may bring many missing parents. */
function costOf(path: string): number {
  return Math.max(16 * KiB, path.length * 256);
}

function watchingForUnreadable(sink: TreeSink, { onLoss, manifest }: BuildOptions): TreeSink {
  if (!onLoss) return sink;
  // The manifest has the last word on the times of these.
  const timed = new Set(manifest?.entries.flatMap((e) => e.mtimeUs === undefined ? [] : e.path));
  return {
    accept(event): void {
      sink.accept(event);
      if (event.kind === "chunk") return;
      noteUnreadable(timed.has(event.path) ? { ...event, attributes: {} } : event, onLoss);
    },
    finish: () => sink.finish(),
  };
}

function withOwner(sink: TreeSink, owner: Owner | undefined): TreeSink {
  if (!owner) return sink;
  return {
    accept: (event) =>
      sink.accept(
        event.kind === "entry"
          ? { ...event, attributes: { ...event.attributes, ...owner } }
          : event,
      ),
    finish: () => sink.finish(),
  };
}

/** Grows a volume ahead of its contents or, if its size is fixed, works out how much it lacks. */
class SpaceBudget {
  isFull = false;
  readonly #volume: Volume;
  readonly #fs: FileSystem;
  readonly #format: Format;
  readonly #devices: BlockDevice[];
  readonly #grows: boolean;
  readonly #backlog: Backlog | undefined;
  /** The bytes that may be used before the free space is checked again. */
  #allowance = 0;
  /** An upper bound on the space needed by all that did not fit. */
  #missingBytes = 0;
  #lastMissingPath = "";

  constructor(volume: Volume, fs: FileSystem, devices: BlockDevice[], grows: boolean) {
    this.#volume = volume;
    this.#fs = fs;
    this.#format = formatNamed(volume.type);
    this.#devices = devices;
    this.#grows = grows;
    this.#backlog = backlogOf(fs);
  }

  storeBacklog(): void {
    for (const _ of this.#backlog?.store() ?? []) this.willUse(KiB);
  }

  /** Ends the backlog, for code that does not know of it. */
  endBacklog(): void {
    this.attempt(() => this.storeBacklog());
    this.#backlog?.close();
  }

  willUse(bytes: number): void {
    if (!this.#grows || (this.#allowance -= bytes) > 0) return;
    // Checking is slow, so it is done rarely. Nothing takes four times its assumed cost.
    this.#allowance = this.#growUntil(LOW_WATER + bytes) / 4 - bytes;
  }

  /** Makes a change unless the volume is full, and notes if that fills it. */
  attempt(change: () => void): void {
    if (this.isFull) return;
    try {
      change();
      if (this.#backlog?.isFull) this.storeBacklog();
    } catch (error) {
      // A directory can also run out of room, which no size would cure.
      if (this.#grows || (error as FsError).code !== "ENOSPC" || !this.#isNearlyFull()) throw error;
      this.isFull = true;
    }
  }

  /** Counts a file that found no room, with each parent that may not have been counted. */
  countMissing(path: string, type: FileType, dataBytes: number): void {
    let [parent, name] = splitPath(path);
    this.#missingBytes += this.#format.footprint(type, name, dataBytes);
    while (parent !== "" && !`${this.#lastMissingPath}/`.startsWith(`${parent}/`)) {
      [parent, name] = splitPath(parent);
      this.#missingBytes += this.#format.footprint("directory", name, 0);
    }
    this.#lastMissingPath = path;
  }

  /** Leaves room to spare, or says how much is missing. */
  settle(): void {
    const { total, free } = this.#fs.statfs();
    const { headroom = 0 } = this.#format;
    if (this.#grows) this.#growUntil((total - free) / 4 + Math.max(16 * MiB, headroom));
    if (!this.isFull) return;
    const size = this.#devices.reduce((sum, device) => sum + device.size, 0);
    const missing = this.#missingBytes + (this.#backlog?.bytes ?? 0);
    const needed = roundUp(this.#format.sizeFor(total - free + missing), MiB);
    throw new FsError(
      "ENOSPC",
      `the tree does not fit: it needs at most ${needed / MiB} MiB, and there is ${
        formatSize(size)
      }`,
    );
  }

  #isNearlyFull(): boolean {
    return this.#fs.statfs().available < LOW_WATER;
  }

  /** Returns the space that is then available. */
  #growUntil(wanted: number): number {
    const device = this.#devices.at(-1)!;
    for (;;) {
      const { available } = this.#fs.statfs();
      if (available >= wanted) return available;
      device.resize(device.size + roundUp(wanted - available, GROWTH_STEP));
      if (!this.#volume.grow()) throw new FsError("ENOSPC", `${device.name} cannot grow`);
    }
  }
}

/** Stores a tree while there is room, and from then on only measures it. */
class FittingSink implements TreeSink {
  readonly #inner: TreeSink;
  readonly #space: SpaceBudget;
  #unmeasured: Parameters<SpaceBudget["countMissing"]> | undefined;

  constructor(inner: TreeSink, space: SpaceBudget) {
    this.#inner = inner;
    this.#space = space;
  }

  accept(event: TreeEvent): void {
    if (event.kind === "entry") {
      this.#measure();
      const targetBytes = event.target === undefined ? 0 : encodeName(event.target).length;
      this.#unmeasured = [event.path, event.type, targetBytes];
      this.#space.willUse(costOf(event.path));
    } else this.#space.willUse(event.bytes.length);
    this.#space.attempt(() => this.#inner.accept(event));
    if (event.kind === "chunk" && this.#space.isFull) this.#unmeasured![2] += event.bytes.length;
  }

  finish(): void {
    this.#space.attempt(() => this.#inner.finish());
    this.#measure();
  }

  #measure(): void {
    if (this.#unmeasured && this.#space.isFull) this.#space.countMissing(...this.#unmeasured);
  }
}
