/**
 * Finds the damaged sectors of the UNDO FIFO.
 *
 * From version 4, recovery reads on until the sequence numbers break, wherever in the FIFO a crash
 * finds it. So every sector of the FIFO must be made of whole records, active or not.
 */
import { crc32, crc32c, plainBlock } from "../../codec/wasm.ts";
import { fifoBytes, isFifoRecord, isKnownType } from "../ondisk/fifo.ts";
import {
  FIFO_HEAD_SIGNATURE,
  FIFO_TAIL_SIGNATURE,
  FifoHead,
  FifoTail,
  FifoType,
  SECTOR_BYTES,
  Version,
  Zone,
  zoneOffset,
} from "../ondisk/layout.ts";
import type { Extent } from "../../device/device.ts";
import type { Media } from "../ondisk/media.ts";

const { bytes, view } = plainBlock;
const { hdr_size, hdr_crc } = FifoHead.OFFSET;
const DUMMY_HEAD = FifoType.DUMMY << 16 | FIFO_HEAD_SIGNATURE;
const DUMMY_TAIL = FifoType.DUMMY << 16 | FIFO_TAIL_SIGNATURE;

/** The runs of sectors that are not made of whole records. */
export function* damagedSectors(media: Media): Generator<Extent> {
  const { version } = media;
  if (version < Version.SEQUENCED_FIFO) return;
  const size = fifoBytes(media.header);
  const dummies = new DummyCheck(version);
  const runs: Extent[] = [];
  for (let start = 0; start < size; start += bytes.length) {
    media.read(media.addressOf(zoneOffset(Zone.UNDO, 0, start), bytes.length), bytes);
    for (let at = 0; at < bytes.length; at += SECTOR_BYTES) {
      if (dummies.isDummy(at) || isWhole(version, at)) continue;
      const last = runs.at(-1);
      if (last && last.offset + last.length === start + at) last.length += SECTOR_BYTES;
      else runs.push({ offset: start + at, length: SECTOR_BYTES });
    }
    // Whoever takes a run may use the scratch space, so none is given in the middle of a read.
    if (runs.length > 1) yield* runs.splice(0, runs.length - 1);
  }
  yield* runs;
}

/** Most of a FIFO is DUMMY records that fill a sector and differ only in their heads. */
class DummyCheck {
  readonly #crc: typeof crc32;
  readonly #bodyCrc: number;
  readonly #words = new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);

  constructor(version: number) {
    const body = new DataView(new ArrayBuffer(SECTOR_BYTES - FifoHead.SIZE));
    body.setUint32(body.byteLength - FifoTail.SIZE, DUMMY_TAIL, true);
    body.setUint32(body.byteLength - 4, SECTOR_BYTES, true);
    this.#crc = version >= Version.CRC32C ? crc32c : crc32;
    this.#bodyCrc = this.#crc(new Uint8Array(body.buffer));
  }

  isDummy(at: number): boolean {
    const end = at + SECTOR_BYTES - FifoTail.SIZE;
    let differs = view.getUint32(at, true) ^ DUMMY_HEAD |
      view.getUint32(at + hdr_size, true) ^ SECTOR_BYTES |
      view.getUint32(end, true) ^ DUMMY_TAIL | view.getUint32(end + 4, true) ^ SECTOR_BYTES;
    if (differs) return false;
    const words = this.#words;
    for (let i = (at + FifoHead.SIZE) >> 2; i < end >> 2; i += 2) {
      differs |= words[i] | words[i + 1];
    }
    const crc = this.#crc(bytes, at, at + hdr_crc) ^ this.#bodyCrc;
    return differs === 0 && crc === view.getInt32(at + hdr_crc, true);
  }
}

function isWhole(version: number, start: number): boolean {
  let at = start;
  for (; at < start + SECTOR_BYTES; at += view.getUint32(at + hdr_size, true)) {
    if (!isFifoRecord(version, plainBlock, at)) return false;
    if (!isKnownType(new FifoHead(plainBlock, at).hdr_type)) return false;
  }
  return at === start + SECTOR_BYTES;
}
