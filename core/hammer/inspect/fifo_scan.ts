/** Goes through the whole UNDO/REDO FIFO, from its first byte to its last. */
import { Page } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { KiB, roundUp } from "../../base/size.ts";
import { isFifoRecord, isKnownType } from "../ondisk/fifo.ts";
import {
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  FIFO_TAIL_SIGNATURE,
  FifoHead,
  FifoRedo,
  FifoTail,
  FifoType,
  MAX_FIFO_BLOCKS,
  offsetInVolume,
  SECTOR_BYTES,
  Version,
  Zone,
  zoneOf,
  zoneOffset,
} from "../ondisk/layout.ts";
import type { BigBlock, RawReader } from "./reader.ts";

const READ_BYTES = 256 * KiB;
const RECORD_ALIGN = 8;

export interface FifoVisitor {
  /** `head` is good only during the call. After a size that cannot be, the scan skips ahead. */
  record(position: number, head: FifoHead, fits: boolean, block: BigBlock): void;
  /** If present, it is given runs of DUMMY records that fill a sector each, unverified. */
  dummies?(bytes: number, block: BigBlock): void;
  /** Before version 4, what lies outside the FIFO's live part need not be records. */
  unused(position: number, length: number, block: BigBlock): void;
}

/** Whether a record that fits has its type, signatures, tail and CRC right. */
export function isSound(version: number, head: FifoHead): boolean {
  // A PAD of 8 bytes is its own tail, so DragonFly's dump accepts either signature on it.
  const isBarePad = head.hdr_type === FifoType.PAD && head.hdr_size === FifoTail.SIZE;
  return (isBarePad && head.hdr_signature === FIFO_TAIL_SIGNATURE) ||
    (isKnownType(head.hdr_type) && isFifoRecord(version, head.page, head.at));
}

export function scanFifo(reader: RawReader, visitor: FifoVisitor): void {
  const { header, version } = reader.media;
  const { first_offset, next_offset, alloc_offset } = header.blockmap(Zone.UNDO);
  const [first, next, size] = [first_offset, next_offset, alloc_offset].map(offsetInVolume);
  if (
    zoneOf(alloc_offset) !== Zone.UNDO || size % BIG_BLOCK_BYTES !== 0 ||
    size > MAX_FIFO_BLOCKS * BIG_BLOCK_BYTES
  ) throw new CorruptionError("the volume header gives the UNDO FIFO an impossible size");
  const isOld = version < Version.SEQUENCED_FIFO;
  const unit = isOld ? BUFFER_BYTES : SECTOR_BYTES;
  const isLive = (at: number): boolean =>
    first <= next ? at >= first && at < next : at >= first || at < next;
  // The slack lets the longest head be decoded at any position.
  const page = new Page(new Uint8Array(READ_BYTES + FifoRedo.SIZE));

  for (let start = 0; start < size; start += BIG_BLOCK_BYTES) {
    const offset = zoneOffset(Zone.UNDO, 0, start);
    const [block, address] = [
      reader.blockOf(offset),
      reader.media.addressOf(offset, BIG_BLOCK_BYTES),
    ];
    let unused = 0;
    for (let done = 0; done < BIG_BLOCK_BYTES; done += READ_BYTES) {
      reader.read(address + done, page, READ_BYTES);
      for (let at = 0; at < READ_BYTES;) {
        const run = visitor.dummies && !isOld ? dummyBytes(page.view, at) : 0;
        if (run > 0) {
          visitor.dummies!(run, block);
          at += run;
          continue;
        }
        const [head, position] = [new FifoHead(page, at), start + done + at];
        const [length, rest] = [head.hdr_size, roundUp(at + 1, unit) - at];
        const fits = length > 0 && length % RECORD_ALIGN === 0 && length <= rest;
        if (isOld && !isLive(position) && !(fits && isSound(version, head))) {
          const skipped = position < first ? Math.min(rest, first - position) : rest;
          unused += skipped;
          at += skipped;
          continue;
        }
        if (unused > 0) visitor.unused(position - unused, unused, block);
        unused = 0;
        visitor.record(position, head, fits, block);
        at += fits ? length : rest;
      }
    }
    if (unused > 0) visitor.unused(start + BIG_BLOCK_BYTES - unused, unused, block);
  }
}

function dummyBytes(view: DataView, start: number): number {
  const { hdr_type, hdr_size } = FifoHead.OFFSET;
  let at = start;
  while (
    at < READ_BYTES && at % SECTOR_BYTES === 0 &&
    view.getUint16(at + hdr_type, true) === FifoType.DUMMY &&
    view.getUint32(at + hdr_size, true) === SECTOR_BYTES
  ) at += SECTOR_BYTES;
  return at - start;
}
