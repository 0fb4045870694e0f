/**
 * A device for testing failures. It models a disk's volatile cache: the inner device sees a write
 * only when it is flushed, or when it happens to survive a power cut.
 */
import {
  type BlockDevice,
  type Extent,
  extentsWith,
  forEachPiece,
  LayeredDevice,
} from "./device.ts";
import { DeviceError } from "../fs/errors.ts";
import { roundDown, roundUp } from "../base/size.ts";

const SECTOR_BYTES = 512;
const PAGE_BYTES = 4096;

/** What goes wrong. Calls count from 1, starting when the plan is given. `zero` is a write. */
export interface FaultPlan {
  /** The same seed and the same calls give the same faults. Default: 0. */
  seed?: number;
  /** The chance, from 0 to 1, that a call fails with an I/O error. */
  errorRate?: number;
  /** The call that fails with an I/O error. */
  errorAt?: number;
  /** The calls that `errorRate` and `errorAt` apply to. Default: all three kinds. */
  errorOn?: readonly ("read" | "write" | "flush")[];
  /** The write or flush, counted together, during which the power fails. */
  powerCutAt?: number;
}

/** Whole sectors as an unflushed call left them. No `bytes` means zeros. */
interface Change {
  offset: number;
  length: number;
  bytes?: Uint8Array;
}

/** Injects I/O errors and power cuts into any device, and counts the calls that it gets. */
export class FaultDevice extends LayeredDevice {
  /** The number of reads so far. */
  reads = 0;
  /** The number of writes and zeroings so far. */
  writes = 0;
  /** The number of flushes so far. */
  flushes = 0;
  #plan: FaultPlan = {};
  #state = 0;
  #untilError = Infinity;
  #untilCut = Infinity;
  #powered = true;
  #durableSize: number;
  #changes: Change[] = [];
  /** What reads see: the inner device, under the zeroed ranges, under the written pages. */
  #zeroed: Change[] = [];
  readonly #pages = new Map<number, Uint8Array>();

  /** Wraps `inner`. Without a plan, nothing fails until `inject` or `cutPower` is called. */
  constructor(inner: BlockDevice, plan: FaultPlan = {}) {
    super(inner);
    this.#durableSize = inner.size;
    this.inject(plan);
  }

  /** False after a power cut. */
  get powered(): boolean {
    return this.#powered;
  }

  /** The parts that may hold anything but zeros, unflushed writes included. */
  extents(): Iterable<Extent> {
    const pages = [...this.#pages.keys()]
      .map((index) => ({ offset: index * PAGE_BYTES, length: PAGE_BYTES }));
    return extentsWith(this.inner, pages, this.size);
  }

  /** Replaces the plan. An empty one stops the faults. */
  inject(plan: FaultPlan): void {
    this.#plan = plan;
    this.#state = plan.seed ?? this.#state;
    this.#untilError = plan.errorAt ?? Infinity;
    this.#untilCut = plan.powerCutAt ?? Infinity;
  }

  /**
   * Drops, reorders and tears the unflushed writes. The inner device then holds what survived, and
   * stays open even if this one is closed; every other call of this one fails.
   */
  cutPower(): void {
    if (!this.#powered) return;
    this.#powered = false;
    // Some cuts keep nearly everything: one lost write among many is what exposes a missing flush.
    const survival = [0.1, 0.5, 0.9, 0.99][this.#below(4)];
    const shuffled = this.#changes.map((change) => ({ change, turn: this.#random() }));
    for (const { change } of shuffled.sort((a, b) => a.turn - b.turn)) {
      if (this.#random() < survival) this.#apply(change, 0, change.length);
      else if (this.#random() < 0.5) this.#tear(change);
    }
    if (this.size > this.#durableSize && this.#random() >= survival) {
      this.inner.resize(this.#durableSize);
    }
    this.#forget();
  }

  /** Reads the inner device with the unflushed writes laid over it. */
  protected override readRange(offset: number, into: Uint8Array): void {
    this.#requirePower();
    this.reads++;
    this.#maybeFail("read");
    this.#peek(offset, into);
  }

  /** Holds the bytes back until the next flush. */
  protected override writeRange(offset: number, bytes: Uint8Array): void {
    this.#requirePower();
    this.writes++;
    // The change comes first, since a call that fails may still have had its effect.
    this.#store(offset, bytes);
    this.#maybeFail("write");
  }

  /** Holds the zeroing back until the next flush. */
  protected override zeroRange(offset: number, length: number): void {
    this.#requirePower();
    this.writes++;
    const start = Math.min(roundUp(offset, PAGE_BYTES), offset + length);
    const end = Math.max(roundDown(offset + length, PAGE_BYTES), start);
    this.#store(offset, new Uint8Array(start - offset));
    this.#store(end, new Uint8Array(offset + length - end));
    if (end > start) {
      const change = { offset: start, length: end - start };
      this.#changes.push(change);
      this.#zeroed.push(change);
      for (const index of this.#pages.keys()) {
        if (index * PAGE_BYTES >= start && index * PAGE_BYTES < end) this.#pages.delete(index);
      }
    }
    this.#maybeFail("write");
  }

  /** Passes the held writes on, and flushes the inner device. */
  protected override sync(): void {
    this.#requirePower();
    this.flushes++;
    this.#maybeFail("flush");
    this.#settle();
    this.inner.flush();
    this.#durableSize = this.size;
  }

  /** Resizes the inner device. A power cut may undo an extension. */
  protected override setSize(size: number): void {
    this.#requirePower();
    if (size < this.size) this.#settle();
    this.inner.resize(size);
    this.#durableSize = Math.min(this.#durableSize, size);
  }

  /** Passes the held writes on and closes the inner device, unless the power has failed. */
  protected override release(): void {
    if (!this.#powered) return;
    try {
      this.#settle();
    } finally {
      this.inner.close();
    }
  }

  #requirePower(): void {
    if (!this.#powered) throw new DeviceError(`${this.name} has lost power`);
  }

  #maybeFail(call: "read" | "write" | "flush"): void {
    if (call !== "read" && --this.#untilCut === 0) {
      this.cutPower();
      this.#requirePower();
    }
    const { errorOn, errorRate } = this.#plan;
    if (errorOn && !errorOn.includes(call)) return;
    if (--this.#untilError === 0 || (errorRate && this.#random() < errorRate)) {
      throw new DeviceError(`cannot ${call} ${this.name}: injected i/o error`);
    }
  }

  #peek(offset: number, into: Uint8Array): void {
    this.inner.read(offset, into);
    for (const range of this.#zeroed) {
      const start = range.offset - offset;
      into.fill(0, Math.max(start, 0), Math.max(start + range.length, 0));
    }
    forEachPiece(offset, into.length, PAGE_BYTES, (index, within, done, length) => {
      const page = this.#pages.get(index);
      if (page) into.set(page.subarray(within, within + length), done);
    });
  }

  #store(offset: number, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    const start = roundDown(offset, SECTOR_BYTES);
    const end = Math.min(roundUp(offset + bytes.length, SECTOR_BYTES), this.size);
    const sectors = new Uint8Array(end - start);
    if (sectors.length > bytes.length) this.#peek(start, sectors);
    sectors.set(bytes, offset - start);
    this.#changes.push({ offset: start, length: sectors.length, bytes: sectors });
    forEachPiece(offset, bytes.length, PAGE_BYTES, (index, within, done, length) => {
      let page = this.#pages.get(index);
      if (!page) {
        page = new Uint8Array(PAGE_BYTES);
        const at = index * PAGE_BYTES;
        if (length < PAGE_BYTES) this.#peek(at, page.subarray(0, this.size - at));
        this.#pages.set(index, page);
      }
      page.set(bytes.subarray(done, done + length), within);
    });
  }

  /** Keeps alternate runs of sectors. The runs are few, since a zeroed range may be huge. */
  #tear(change: Change): void {
    const sectors = Math.ceil(change.length / SECTOR_BYTES);
    const cuts = Array.from({ length: 1 + this.#below(8) }, () => this.#below(sectors));
    const edges = [0, ...cuts.sort((a, b) => a - b).map((n) => n * SECTOR_BYTES), change.length];
    for (let i = this.#below(2); i + 1 < edges.length; i += 2) {
      this.#apply(change, edges[i], edges[i + 1]);
    }
  }

  #apply({ offset, bytes }: Change, from: number, to: number): void {
    if (bytes) this.inner.write(offset + from, bytes.subarray(from, to));
    else this.inner.zero(offset + from, to - from);
  }

  #settle(): void {
    for (const change of this.#changes) this.#apply(change, 0, change.length);
    this.#forget();
  }

  #forget(): void {
    this.#changes = [];
    this.#zeroed = [];
    this.#pages.clear();
  }

  /** A counter through a 32-bit mixer, so that neighbouring seeds have nothing in common. */
  #random(): number {
    let x = this.#state = (this.#state + 0x9e37_79b9) | 0;
    x = Math.imul(x ^ (x >>> 16), 0x85eb_ca6b);
    x = Math.imul(x ^ (x >>> 13), 0xc2b2_ae35);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  }

  #below(limit: number): number {
    return Math.floor(this.#random() * limit);
  }
}
