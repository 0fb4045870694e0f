/** A source that may be failing: it is never written, and a sector that failed is not tried again. */
import { ForwardingDevice } from "../device/device.ts";
import { DeviceError } from "../fs/errors.ts";
import { MiB, roundDown, roundUp } from "../base/size.ts";
import { RangeSet } from "./ranges.ts";

const SECTOR_BYTES = 512;
/** After this many failures in a row, a read that fails is no longer split down to sectors. */
const MAX_FAILURES_IN_A_ROW = 512;
const COARSE_BYTES = 65536;
/** Every block of either format lies within one aligned window. */
const WINDOW_BYTES = MiB;

export class FailingDevice extends ForwardingDevice {
  readonly unreadable: RangeSet<number> = new RangeSet();
  #filled: RangeSet<number> | undefined;
  #failuresInARow = 0;

  override get readOnly(): boolean {
    return true;
  }

  override read(offset: number, into: Uint8Array): void {
    if (this.salvage(offset, into)) return;
    throw new DeviceError(`${this.name} cannot be read at offset ${offset}`);
  }

  /** Reads what it can, and leaves zeros for the rest. Returns whether it read everything. */
  salvage(offset: number, into: Uint8Array): boolean {
    const end = offset + into.length;
    if (offset >= 0 && end <= this.size && !this.unreadable.overlaps(offset, end)) {
      if (this.#attempt(offset, into)) return true;
    } else {
      const wanted = new RangeSet<number>();
      wanted.add(Math.max(offset, 0), Math.min(end, this.size));
      for (const [from, to] of this.unreadable.within(offset, end)) wanted.take(from, to);
      into.fill(0);
      for (const [from, to] of wanted.ranges) {
        this.#attempt(from, into.subarray(from - offset, to - offset));
      }
    }
    return false;
  }

  /**
   * A range in windows that are aligned from `origin`, but for those known to be holes. Each is
   * good until the next.
   */
  *windows(
    start = 0,
    end: number = this.size,
    origin = 0,
  ): Generator<{ offset: number; bytes: Uint8Array }> {
    const buffer = new Uint8Array(WINDOW_BYTES);
    const last = Math.min(end, this.size);
    let offset = start;
    for (const [from, to] of this.#filledParts().within(start, last)) {
      offset = Math.max(offset, origin + roundDown(from - origin, WINDOW_BYTES));
      for (; offset < to; offset += WINDOW_BYTES) {
        const bytes = buffer.subarray(0, Math.min(WINDOW_BYTES, last - offset));
        this.salvage(offset, bytes);
        yield { offset, bytes };
      }
    }
  }

  override write(): never {
    throw new DeviceError(`${this.name} is open read-only`);
  }
  override zero(): never {
    return this.write();
  }
  override resize(): never {
    return this.write();
  }
  override flush(): void {}
  /** The caller closes the inner device. */
  override close(): void {}

  #filledParts(): RangeSet<number> {
    if (this.#filled) return this.#filled;
    this.#filled = new RangeSet();
    for (const { offset, length } of this.extents()) {
      this.#filled.add(roundDown(offset, WINDOW_BYTES), roundUp(offset + length, WINDOW_BYTES));
    }
    return this.#filled;
  }

  #attempt(offset: number, into: Uint8Array): boolean {
    try {
      this.inner.read(offset, into);
      this.#failuresInARow = 0;
      return true;
    } catch {
      // A program's own device may throw anything, and whatever it is, the bytes did not come.
      this.#failuresInARow++;
    }
    const unit = this.#failuresInARow > MAX_FAILURES_IN_A_ROW ? COARSE_BYTES : SECTOR_BYTES;
    const [start, end] = [roundDown(offset, unit), roundUp(offset + into.length, unit)];
    if (end - start > unit) {
      const half = roundDown((start + end) / 2, unit) - offset;
      const first = this.#attempt(offset, into.subarray(0, half));
      return this.#attempt(offset + half, into.subarray(half)) && first;
    }
    into.fill(0);
    const last = Math.min(roundUp(offset + into.length, SECTOR_BYTES), this.size);
    this.unreadable.add(roundDown(offset, SECTOR_BYTES), last);
    return false;
  }
}
