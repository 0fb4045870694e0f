/**
 * Moving nodes and data to the open big-blocks. Keys and TIDs stay as they are, so neither a
 * snapshot nor a mirror can tell.
 */
import type { ChangeKind } from "../../fs/namespace.ts";
import { MiB } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import type { ReblockReport } from "../api.ts";
import { dataCrc, dataMatches } from "../ondisk/crc.ts";
import type { Cursor } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import type { Key } from "../ondisk/key.ts";
import { type Element, NODE_BYTES, TWO_32, Version, Zone, zoneFor } from "../ondisk/layout.ts";
import type { Transaction } from "../engine/transaction.ts";
import { RecordTable } from "./record_table.ts";
import { findTwin, haveEqualData, isShareable, share } from "./sharing.ts";
import { type Range, sweep } from "./sweep.ts";
import { dataAddress, dataZone } from "../ondisk/media.ts";

/** Remembers the last 300,000 blocks moved, so that records which shared one go on sharing it. */
const SHARING_MEMORY = 32 * MiB;

export interface RelocationPlan {
  /** With "shrink", the moves may use the space that is kept for deleting. */
  kind: ChangeKind;
  nodes: boolean;
  covers(record: Element): boolean;
  /** Whether what lies at an address is to move. */
  moves(zone: number, address: number): boolean;
  /** Also gives what stays where it is the CRC of the file system's version. */
  reseals?: boolean;
}

export class Relocation {
  readonly report: ReblockReport = {
    nodes: 0,
    movedNodes: 0,
    records: 0,
    movedRecords: 0,
    bytes: 0,
    movedBytes: 0,
  };
  /** Whether something stayed for lack of space. */
  isStarved = false;
  readonly #inodes: Inodes;
  readonly #plan: RelocationPlan;
  /** From a block's old address to the record that took it along. */
  readonly #moved = new RecordTable(SHARING_MEMORY);
  /** The node last seen at each depth. */
  readonly #path: number[] = [];
  #needsCommit = false;

  constructor(inodes: Inodes, plan: RelocationPlan) {
    this.#inodes = inodes;
    this.#plan = plan;
  }

  /** Ends with a commit. Returns where to go on from, if it was stopped. */
  *run(range: Range, stop?: () => boolean): Steps<Key | undefined> {
    const { txn } = this.#inodes;
    const beforeStep = (): void => {
      if (this.#needsCommit) txn.commit();
      this.#needsCommit = false;
    };
    const visit = (cursor: Cursor): "pause" | void => {
      if (this.#plan.nodes) this.#offerNodes(cursor);
      if (!this.#needsCommit) this.#offerData(cursor);
      return this.#needsCommit ? "pause" : undefined;
    };
    const stoppedAt = yield* sweep(this.#inodes, range, visit, { stop, writes: true, beforeStep });
    txn.commit();
    return stoppedAt;
  }

  #offerNodes(cursor: Cursor): void {
    const { tree, allocator } = this.#inodes.txn;
    for (let depth = 0; depth < cursor.path.length; depth++) {
      const { address } = cursor.path[depth];
      if (this.#path[depth] === address) continue;
      if (this.#plan.moves(Zone.BTREE, address) && this.#hasRoom(Zone.BTREE, NODE_BYTES)) {
        tree.move(cursor, depth, allocator.allocate(Zone.BTREE, NODE_BYTES));
        allocator.free(Zone.BTREE, address, NODE_BYTES);
        this.report.movedNodes++;
      } else if (this.#needsCommit) return;
      else if (this.#plan.reseals) tree.editNode(cursor.path[depth]);
      this.#path[depth] = cursor.path[depth].address;
      this.report.nodes++;
    }
  }

  #offerData(cursor: Cursor): void {
    const { record } = cursor;
    const length = record.data_len;
    if (length === 0 || !this.#plan.covers(record)) return;
    const [zone, address] = [dataZone(record), dataAddress(this.#inodes.txn.media, record)];
    const isDue = this.#plan.moves(zone, address) ||
      (this.#plan.reseals && zone !== properZone(record));
    if (isDue && this.#move(cursor, zone, address)) {
      this.report.movedRecords++;
      this.report.movedBytes += length;
    } else if (this.#needsCommit) return;
    else if (this.#plan.reseals) this.#reseal(cursor, this.#inodes.store.readUnverified(record));
    this.report.records++;
    this.report.bytes += length;
  }

  #move(cursor: Cursor, zone: number, from: number): boolean {
    const inodes = this.#inodes;
    const { store, txn: { tree, allocator, media } } = inodes;
    const { record } = cursor;
    const [high, low] = [Math.floor(from / TWO_32), from % TWO_32];
    const mayShare = media.version >= Version.DEDUP && isShareable(inodes, record);
    const twin = mayShare ? findTwin(inodes, this.#moved.get(low, high), record) : undefined;
    if (twin && haveEqualData(inodes, record, twin) && share(inodes, cursor, twin)) {
      if (record.data_crc !== twin.data_crc) this.#reseal(cursor, store.readUnverified(record));
      return true;
    }
    const newZone = properZone(record);
    if (!this.#hasRoom(newZone, record.data_len)) return false;
    if (newZone !== zone) recountFree(inodes.txn);
    const to = allocator.allocate(newZone, record.data_len);
    const data = store.readUnverified(record);
    this.#reseal(cursor, data);
    store.place(tree.edit(cursor), newZone, to, data);
    allocator.free(zone, from, record.data_len);
    if (this.#moved.isFull) this.#moved.retain(() => false);
    if (mayShare) this.#moved.set(low, high, record);
    return true;
  }

  /**
   * Gives a record the CRC of the present version. Damaged data keeps its old one, and stays
   * detectable.
   */
  #reseal(cursor: Cursor, data: Uint8Array): void {
    const { media: { version }, tree } = this.#inodes.txn;
    const { rec_type: type, data_crc: stored } = cursor.record;
    const crc = version >= Version.CRC32C ? dataCrc(version, type, data) : stored;
    if (crc !== stored && dataMatches(version, type, data, stored)) {
      tree.edit(cursor).data_crc = crc;
    }
  }

  /** If a commit would bring room, this asks for one. */
  #hasRoom(zone: number, bytes: number): boolean {
    const { txn } = this.#inodes;
    const { kind } = this.#plan;
    // A move adds no record, so it can go on even where the reserve is used up.
    if (kind === "shrink" && txn.allocator.blocksFor(zone, bytes) === 0) return true;
    if (txn.fits(kind, zone, bytes)) return true;
    if (txn.allocator.heldBlocks.size > 0) this.#needsCommit = true;
    else this.isStarved = true;
    return false;
  }
}

/** The zone for a record's data. Early versions of newfs_hammer put the root's inode in another. */
function properZone(record: Element): number {
  const isMetadata = zoneFor(record.rec_type, record.data_len) === Zone.META;
  return isMetadata && dataZone(record) === Zone.SMALL_DATA ? Zone.META : dataZone(record);
}

/** Recounts the free big-blocks, of which early versions of newfs_hammer count too many. */
export function recountFree({ media, allocator }: Transaction): void {
  media.header.vol0_stat_freebigblocks = media.members
    .reduce((free, member) => free + allocator.freeBlocksOf(member), 0);
}
