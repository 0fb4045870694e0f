/** `hammer checkmap`: adds up what is allocated, for comparison with the blockmap. */
import { isKnownType } from "../ondisk/fifo.ts";
import { isZero64 } from "../ondisk/key.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  Element,
  FIRST_TID,
  NODE_BYTES,
  NodeType,
  offsetInVolume,
  RecordType,
  volumeOf,
  Zone,
  ZONE_COUNT,
  zoneFor,
  zoneOffset,
} from "../ondisk/layout.ts";
import { scanFifo } from "./fifo_scan.ts";
import { listSpans } from "./freemap_scan.ts";
import { type BigBlock, layer2Index, type RawReader } from "./reader.ts";
import { type DeadEnd, type Visit, walkTree } from "./walk.ts";

const AT = Element.OFFSET;

/** One big-block that something refers to. */
export interface Account {
  offset: bigint;
  /** What the references to it make it. */
  zone: number;
  bytesFree: number;
  /** What the blockmap says. Both are 0 if it does not vouch for the first reference. */
  mappedZone: number;
  mappedBytesFree: number;
}

export class Tally {
  readonly #reader: RawReader;
  /** By the table that describes each, and then its place in it. */
  readonly #accounts = new Map<bigint, Account>();
  /** The last one used for each zone. Allocations come in long runs. */
  readonly #latest: ({ block: BigBlock; account: Account } | undefined)[] = Array(ZONE_COUNT)
    .fill(undefined);

  constructor(reader: RawReader) {
    this.#reader = reader;
  }

  addFreemap(): void {
    const add = (table: bigint): void => {
      const offset = zoneOffset(Zone.FREEMAP, volumeOf(table), offsetInVolume(table));
      this.#add(this.#reader.blockOf(offset), Zone.FREEMAP, BIG_BLOCK_BYTES);
    };
    add(this.#reader.media.header.blockmap(Zone.FREEMAP).phys_offset);
    for (const { entry } of listSpans(this.#reader, false)) add(entry.phys_offset);
  }

  addTree(onBadNode: (visit: Visit | DeadEnd) => void): void {
    for (const visit of walkTree(this.#reader)) {
      this.#add(visit.block, Zone.BTREE, NODE_BYTES);
      if (!visit.node || !visit.sealed) onBadNode(visit);
      if (!visit.node || visit.node.type !== NodeType.LEAF) continue;
      for (let i = 0; i < visit.count; i++) this.#addRecord(visit.elements[i]);
    }
  }

  addFifo(onBadSize: (position: number) => void): void {
    scanFifo(this.#reader, {
      record: (position, head, fits, block) => {
        if (isKnownType(head.hdr_type)) this.#add(block, Zone.UNDO, head.hdr_size);
        if (!fits) onBadSize(position);
      },
      dummies: (bytes, block) => this.#add(block, Zone.UNDO, bytes),
      unused: (_, length, block) => this.#add(block, Zone.UNDO, length),
    });
  }

  /** In the blockmap's order. */
  accounts(): Account[] {
    return [...this.#accounts].sort(([a], [b]) => a < b ? -1 : 1).map(([, account]) => account);
  }

  #addRecord(element: Element): void {
    const { page: { view }, at } = element;
    if (isZero64(view, at + AT.data_offset)) return;
    const type = view.getUint16(at + AT.rec_type, true);
    const length = view.getInt32(at + AT.data_len, true);
    const block = this.#reader.blockAt(view, at + AT.data_offset);
    const isKnown = type === RecordType.INODE ||
      (type >= RecordType.DATA && type <= RecordType.CONFIG);
    let zone = isKnown ? zoneFor(type, length) : Zone.UNAVAILABLE;
    // The first releases of newfs_hammer put their records among the small data.
    if (zone !== block.zone && block.zone === Zone.SMALL_DATA) {
      if (element.create_tid === FIRST_TID + 1n) zone = Zone.SMALL_DATA;
    }
    this.#add(block, zone, (length + ALIGN_BYTES - 1) & -ALIGN_BYTES);
  }

  #add(block: BigBlock, zone: number, bytes: number): void {
    let latest = this.#latest[block.zone];
    if (latest?.block !== block) {
      const key = block.table << 32n | BigInt(layer2Index(block.direct));
      const account = this.#accounts.get(key) ?? {
        offset: block.direct,
        zone,
        bytesFree: BIG_BLOCK_BYTES,
        mappedZone: block.error ? Zone.FREE : block.zone,
        mappedBytesFree: block.bytesFree,
      };
      this.#accounts.set(key, account);
      latest = this.#latest[block.zone] = { block, account };
    }
    latest.account.bytesFree -= bytes;
  }
}

export function faultOf(account: Account): "zone" | "free" | undefined {
  if (account.zone !== account.mappedZone) return "zone";
  return account.bytesFree === account.mappedBytesFree ? undefined : "free";
}
