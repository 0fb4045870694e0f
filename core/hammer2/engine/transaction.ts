/**
 * The changes to a HAMMER2 volume since its last commit, and the commit that makes them durable.
 * A changed block stays in memory as a "draft" (see chain.ts) until it is written.
 *
 * Invariants:
 * - No block that a header refers to is overwritten. A commit writes new blocks, flushes, and only
 *   then writes the header, so a power cut leaves the last commit or the new one.
 * - An operation is admitted only if it and all drafts before it fit, so a commit never runs out of
 *   space. A reserve is closed to operations that add, so that a full file system can still delete.
 */
import { checkCleanupMemory, cleanupUnderWay } from "../../fs/admin_rules.ts";
import { CorruptionError, DeviceError, FsError } from "../../fs/errors.ts";
import type { ChangeKind } from "../../fs/namespace.ts";
import { MiB, roundDown } from "../../base/size.ts";
import { finish, type Steps } from "../../base/steps.ts";
import type { CleanupReport, VolumeOptions } from "../../fs/volume.ts";
import { Allocator } from "./allocator.ts";
import { packBlockrefs } from "../ondisk/block.ts";
import { bulkfree, DEFAULT_BULKFREE_MEMORY } from "./bulkfree.ts";
import { asInode, Chain, type InodeChain } from "./chain.ts";
import { Freemap } from "./freemap.ts";
import { newHeader, readHeader, sealHeader, slotCount } from "../ondisk/header.ts";
import { BLOCK_BYTES, type Blockref, HEADER_SPACING, type VolumeHeader } from "../ondisk/layout.ts";
import { freeBytesOf, type Media } from "../ondisk/media.ts";
import { journalHeader } from "../ondisk/reserved.ts";
import { LAST_RESERVE, SpaceReserve } from "./space_reserve.ts";
import { INDIRECT_SLOTS } from "./split.ts";
import { BlockTree } from "./tree.ts";
import { BlockWriter } from "./writer.ts";
import { superRootRef } from "../ondisk/blockref.ts";
import { assertCommittable } from "./invariants.ts";

const MAX_DRAFT_MEMORY = 16 * MiB;
const MAX_CACHE_MEMORY = 24 * MiB;
const EAGER_SLACK = 32 * MiB;

/** How much of the reserve an operation may use. "rescue" is for deleting a PFS, which frees space when nothing else can. */
export type Urgency = ChangeKind | "rescue";

export function superRootOf(header: VolumeHeader): Chain {
  return new Chain(superRootRef(header).page);
}

export class Transaction {
  readonly media: Media;
  readonly options: VolumeOptions;
  /** The header of the next commit. */
  readonly header: VolumeHeader;
  readonly tree: BlockTree;
  readonly writer: BlockWriter;
  readonly allocator: Allocator;
  root!: Chain;
  /** Inodes that are open but unlinked, by PFS and number. No commit refers to them. */
  readonly orphans = new Map<string, Chain>();
  /** Functions that list blocks which a cleanup must keep, although no tree refers to them. */
  readonly pins = new Set<() => Iterable<Blockref>>();
  emergency = false;
  /** Called before each commit, for the volume to finish what it has put off. */
  beforeCommit: () => void = () => {};

  #freemap: Freemap | undefined;
  /** The slot of the last commit's header; undefined before the first commit. */
  #slot: number | undefined;
  #wholeFreeAtOpen: number | undefined;
  #headerChanged = false;
  #mayHaveGarbage = true;
  #usedAfterCleanup = 0;
  #freeAfterCleanup = Infinity;
  #cleaning: Steps<CleanupReport> | undefined;
  #lastCleanup: CleanupReport = { freedBytes: 0, passes: 0 };

  constructor(
    media: Media,
    header: VolumeHeader,
    slot: number | undefined,
    options: VolumeOptions,
    original?: Transaction,
  ) {
    this.media = media;
    this.options = options;
    this.header = newHeader(header);
    this.#slot = slot;
    // A reader needs no freemap, and must not be stopped by a damaged one.
    if (!options.readOnly) {
      this.#freemap = (original && original.#freemap?.fork(media, this.header)) ??
        new Freemap(media, this.header);
    }
    this.allocator = original?.allocator.fork(this.freemap, this.header) ??
      new Allocator(this.freemap, this.header);
    this.writer = new BlockWriter(media, this.allocator, options);
    this.tree = new BlockTree(media, (chain) => this.writer.supersede(chain));
  }

  get freemap(): Freemap {
    return this.#freemap!;
  }

  /** Whether the devices have yet to see a commit. */
  get isFresh(): boolean {
    return this.#slot === undefined;
  }

  get freeBytes(): number {
    return Math.max(0, freeBytesOf(this.header) - this.tree.pendingBytes);
  }

  /**
   * What one new file can take. It needs whole 64 KiB blocks, and so does its metadata at worst.
   * Small files may still fit in scattered space when this is 0.
   */
  get availableBytes(): number {
    if (this.emergency) return 0;
    const room = Math.min(
      this.freeBytes - (this.#freemap?.reserve ?? new SpaceReserve(this.header)).bytes,
      this.#wholeFreeBytes() - this.tree.pendingBytes,
    );
    return roundDown(Math.max(0, room - room / INDIRECT_SLOTS - LAST_RESERVE), BLOCK_BYTES);
  }

  now(): number {
    return this.options.clock?.() ?? Date.now() * 1000;
  }

  checkWritable(): void {
    this.media.checkOpen();
    if (this.options.readOnly) throw new FsError("EROFS");
    this.media.checkSound();
  }

  /** The super-root as a draft. */
  editRoot(): InodeChain {
    this.#mayHaveGarbage = true;
    return asInode(this.root = this.tree.own(this.root));
  }

  editHeader(): VolumeHeader {
    this.checkWritable();
    this.#headerChanged = true;
    return this.header;
  }

  dropOrphan(key: string): void {
    if (this.orphans.delete(key)) this.#mayHaveGarbage = true;
  }

  /** Bounds the cache. Chains that were found before this call may have lost their contents. */
  trim(): void {
    if (this.tree.cacheMemory <= MAX_CACHE_MEMORY) return;
    for (const chain of [this.root, ...this.orphans.values()]) this.tree.evict(chain);
    this.tree.cacheMemory = 0;
  }

  /**
   * Makes room for one operation that stores `bytes` in small blocks and `wholeBlocks` large ones,
   * or throws. It may write or commit, so chains that were found before it are stale.
   */
  admit(urgency: Urgency, bytes = 0, wholeBlocks = 0): void {
    this.checkWritable();
    if (this.emergency && urgency === "grow") {
      throw new FsError("EROFS", "emergency mode allows only deleting and changing attributes");
    }
    const { eagerCleanup } = this.options;
    if (eagerCleanup && this.#usedBytes > 2 * this.#usedAfterCleanup + EAGER_SLACK) this.cleanup();
    if (this.tree.draftMemory > MAX_DRAFT_MEMORY) this.spill();
    if (urgency === "shrink") this.#protectReserve();
    if (this.#fits(urgency, bytes, wholeBlocks)) return;
    // Drafts are charged at their worst, so writing them may show that there is room after all.
    this.spill();
    if (this.#fits(urgency, bytes, wholeBlocks)) return;
    const mayGain = this.#mayHaveGarbage || this.#cleaning;
    if (mayGain && (!this.isFresh || eagerCleanup)) this.cleanup();
    if (this.#fits(urgency, bytes, wholeBlocks)) return;
    throw urgency === "shrink"
      ? new FsError("ENOSPC", "no space left, even to delete; delete a snapshot first")
      : new FsError("ENOSPC");
  }

  /** Writes all drafts, without committing them. */
  spill(): void {
    this.#guard(() => {
      this.root = this.writer.flush(this.root)!;
      for (const [key, chain] of this.orphans) this.orphans.set(key, this.writer.flush(chain)!);
      this.allocator.release(Infinity);
    });
    const { tree } = this;
    tree.cacheMemory += tree.draftMemory;
    tree.draftMemory = tree.pendingBytes = 0;
    tree.freeze();
    this.trim();
  }

  /** With `everySlot`, no header is left that refers to an older tree. */
  commit(everySlot: boolean = this.isFresh): void {
    this.checkWritable();
    this.beforeCommit();
    const { header, writer } = this;
    const slots = slotCount(header.volu_size);
    const isChanged = this.root.owner || this.freemap.isChanged || this.#headerChanged ||
      this.root.mirror_tid > header.mirror_tid;
    if (!isChanged && !(everySlot && slots > 1)) return;
    this.spill();
    this.#guard(() => {
      assertCommittable(this.media, header, this.root, writer.mirrorTid);
      this.freemap.write(writer.mirrorTid);
      header.mirror_tid = header.freemap_tid = writer.mirrorTid;
      packBlockrefs([this.root], header.sroot_blockset);
      sealHeader(header);
      if (this.isFresh) this.#writeFirstHeaders(slots);
      else for (let i = everySlot ? slots : 1; i > 0; i--) this.#writeNextHeader(slots);
    });
    writer.committed();
    this.#headerChanged = false;
  }

  cleanup(memory?: number): CleanupReport {
    // A stepwise cleanup that is under way cannot be waited for. It is ended; this does its work.
    this.#cleaning?.return({ freedBytes: 0, passes: 0 });
    this.#cleaning = undefined;
    return this.#lastCleanup = finish(this.cleanupSteps(memory));
  }

  *cleanupSteps(memory: number = DEFAULT_BULKFREE_MEMORY): Steps<CleanupReport> {
    this.checkWritable();
    checkCleanupMemory(memory);
    if (this.#cleaning) throw cleanupUnderWay();
    const steps = this.#cleaning = bulkfree(this, memory);
    this.#mayHaveGarbage = false;
    let report: CleanupReport | undefined;
    try {
      report = (yield* steps) ?? this.#lastCleanup;
      this.#usedAfterCleanup = this.#usedBytes;
      this.#freeAfterCleanup = this.freeBytes;
      return report;
    } finally {
      if (this.#cleaning === steps) this.#cleaning = undefined;
      this.#mayHaveGarbage ||= !report;
    }
  }

  /** A copy that shares all drafts, over copies of the devices. */
  fork(media: Media): Transaction {
    const fork = new Transaction(media, this.header, this.#slot, this.options, this);
    this.tree.freeze();
    fork.root = this.root;
    fork.emergency = this.emergency;
    fork.#headerChanged = this.#headerChanged;
    fork.#usedAfterCleanup = this.#usedAfterCleanup;
    const { pendingBytes, draftMemory, cacheMemory } = this.tree;
    Object.assign(fork.tree, { pendingBytes, draftMemory, cacheMemory });
    fork.writer.mirrorTid = this.writer.mirrorTid;
    fork.writer.modifyTid = this.writer.modifyTid;
    return fork;
  }

  /** A reader counts once. If the freemap is damaged, it goes by the header's counter alone. */
  #wholeFreeBytes(): number {
    if (this.#freemap) return this.#freemap.wholeFreeBytes();
    try {
      return this.#wholeFreeAtOpen ??= new Freemap(this.media, this.header).wholeFreeBytes();
    } catch (error) {
      if (!(error instanceof CorruptionError)) throw error;
      return this.#wholeFreeAtOpen = Infinity;
    }
  }

  get #usedBytes(): number {
    return this.header.allocator_size - this.header.allocator_free;
  }

  /**
   * Cleans up before garbage takes the space that DragonFly needs. If that does not help, or damage
   * forbids it, deleting goes on all the same and this is not tried again.
   */
  #protectReserve(): void {
    const { keptBytes, segments } = this.freemap.reserve;
    const line = keptBytes * segments.size + LAST_RESERVE;
    if (keptBytes === 0 || this.isFresh || freeBytesOf(this.header) >= line) return;
    if (this.#freeAfterCleanup <= line + LAST_RESERVE) return;
    this.#freeAfterCleanup = 0;
    try {
      this.cleanup();
    } catch (error) {
      if (!(error instanceof CorruptionError) || this.media.failure) throw error;
    }
  }

  #fits(urgency: Urgency, bytes: number, wholeBlocks: number): boolean {
    const { reserve } = this.freemap;
    const isGrowth = urgency === "grow";
    const needed = bytes + wholeBlocks * BLOCK_BYTES;
    // DragonFly goes by the header's counter, which is also cheaper to ask than the bitmaps are.
    if (isGrowth && this.freeBytes < needed + reserve.bytes) return false;
    const kept = isGrowth
      ? reserve.ownBytes
      : urgency === "shrink" && !this.emergency
      ? reserve.ownBytes / 2
      : LAST_RESERVE;
    return this.freemap.hasFree(this.tree.pendingBytes + needed + kept) &&
      this.allocator.hasWholeBlocks(wholeBlocks, !isGrowth);
  }

  /** Stops all further writing if `step` fails, since the allocator and the tree may then disagree. */
  #guard(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.media.failure ??= error instanceof FsError ? error : new DeviceError(String(error));
      throw error;
    }
  }

  #writeFirstHeaders(slots: number): void {
    this.media.flush();
    for (let slot = 0; slot < slots; slot++) {
      this.media.root.write(slot * HEADER_SPACING, this.header.page.bytes);
    }
    this.media.root.flush();
    this.#slot = 0;
  }

  #writeNextHeader(slots: number): void {
    const { root } = this.media;
    const slot = (this.#slot! + 1) % slots;
    journalHeader(root, slot, readHeader(root, slot).page.bytes, this.header.page.bytes);
    this.media.flush();
    root.write(slot * HEADER_SPACING, this.header.page.bytes);
    root.flush();
    this.#slot = slot;
  }
}
