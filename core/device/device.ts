/** The `BlockDevice` interface, and the base classes that backends and wrappers are built on. */
import { DeviceError } from "../fs/errors.ts";

/**
 * The medium under a file system. Offsets and lengths are in bytes and need no alignment.
 *
 * A write is visible to every later read at once, but durable only after `flush` returns. A power
 * cut may drop, reorder or tear the writes since the last flush. hammerfs assumes only that each
 * 512-byte sector then holds either its old or its new bytes.
 */
export interface BlockDevice {
  /** What messages call the device, such as its path. */
  readonly name: string;
  /** The size in bytes. */
  readonly size: number;
  /** Whether `write`, `zero` and `resize` are refused. */
  readonly readOnly: boolean;
  /** The logical sector size, where the medium has one. It helps to read an MBR. */
  readonly sectorSize?: number;
  /** Fills all of `into`, or throws. */
  read(offset: number, into: Uint8Array): void;
  /** Stores all of `bytes`, or throws. The device keeps no reference to them. */
  write(offset: number, bytes: Uint8Array): void;
  /** Makes the range read as zeros, and gives its storage back where the medium can. */
  zero(offset: number, length: number): void;
  /** Returns when every earlier write, zeroing and resize is durable. */
  flush(): void;
  /** Cuts the device short or extends it with zeros. Throws where the size is fixed. */
  resize(size: number): void;
  /** Releases the device without flushing it. Closing twice does nothing. */
  close(): void;
  /** Where the medium knows: the parts that may hold anything but zeros, in order. */
  extents?(): Iterable<Extent>;
  /** Where the medium has one: a string that is equal for every opening of it. */
  readonly identity?: string;
  /** Throws EBUSY if another program has the medium mounted, attached or locked. */
  refuseIfInUse?(): void;
}

/** A run of bytes. */
export interface Extent {
  /** Where it starts, in bytes. */
  offset: number;
  /** Its length in bytes. */
  length: number;
}

/** The parts of a device that may hold anything but zeros: all of it, unless it knows better. */
export function extentsOf(device: BlockDevice): Iterable<Extent> {
  return device.extents?.() ?? (device.size > 0 ? [{ offset: 0, length: device.size }] : []);
}

/** Like `extentsOf`, for a wrapper of `size` bytes that has not yet passed `written` on. */
export function extentsWith(device: BlockDevice, written: Extent[], size: number): Extent[] {
  const merged: Extent[] = [];
  for (const extent of [...extentsOf(device), ...written].sort((a, b) => a.offset - b.offset)) {
    const end = Math.min(extent.offset + extent.length, size);
    const last = merged.at(-1);
    if (last && extent.offset <= last.offset + last.length) {
      last.length = Math.max(last.length, end - last.offset);
    } else if (end > extent.offset) merged.push({ ...extent, length: end - extent.offset });
  }
  return merged;
}

/**
 * A `BlockDevice` that checks bounds and state. A backend supplies the transfers.
 * @internal
 */
export abstract class CheckedDevice implements BlockDevice {
  readonly name: string;
  readonly readOnly: boolean;
  #size: number;
  #closed = false;

  constructor(name: string, size: number, readOnly: boolean) {
    this.name = name;
    this.readOnly = readOnly;
    this.#size = checkedSize(name, size);
  }

  protected abstract readRange(offset: number, into: Uint8Array): void;
  protected abstract writeRange(offset: number, bytes: Uint8Array): void;
  protected abstract zeroRange(offset: number, length: number): void;
  /** Called while `size` is still the old one. */
  protected abstract setSize(size: number): void;
  protected sync(): void {}
  protected release(): void {}

  get size(): number {
    return this.#size;
  }

  read(offset: number, into: Uint8Array): void {
    this.#check(offset, into.length, false);
    this.readRange(offset, into);
  }

  write(offset: number, bytes: Uint8Array): void {
    this.#check(offset, bytes.length, true);
    this.writeRange(offset, bytes);
  }

  zero(offset: number, length: number): void {
    this.#check(offset, length, true);
    if (length > 0) this.zeroRange(offset, length);
  }

  flush(): void {
    this.#check(0, 0, false);
    if (!this.readOnly) this.sync();
  }

  resize(size: number): void {
    this.#check(0, 0, true);
    if (size === this.#size) return;
    this.setSize(checkedSize(this.name, size));
    this.#size = size;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.release();
  }

  #check(offset: number, length: number, writing: boolean): void {
    if (this.#closed) throw new DeviceError(`${this.name} is closed`);
    if (writing && this.readOnly) throw new DeviceError(`${this.name} is open read-only`);
    if (
      !(Number.isInteger(offset) && offset >= 0 && length >= 0 && offset + length <= this.#size)
    ) {
      throw new DeviceError(`${this.name} has no ${length} bytes at offset ${offset}`);
    }
  }
}

function checkedSize(name: string, size: number): number {
  if (Number.isSafeInteger(size) && size >= 0) return size;
  throw new DeviceError(`${name} cannot have a size of ${size}`);
}

/**
 * A wrapper that carries out transfers itself, and describes the medium under it.
 * @internal
 */
export abstract class LayeredDevice extends CheckedDevice {
  readonly sectorSize: number | undefined;
  protected readonly inner: BlockDevice;

  constructor(inner: BlockDevice, name: string = inner.name, size: number = inner.size) {
    super(name, size, inner.readOnly);
    this.inner = inner;
    this.sectorSize = inner.sectorSize;
  }

  get identity(): string | undefined {
    return this.inner.identity;
  }

  abstract extents(): Iterable<Extent>;

  refuseIfInUse(): void {
    this.inner.refuseIfInUse?.();
  }
}

/** A device that passes every call to another. Wrappers override what they change. */
export class ForwardingDevice implements BlockDevice {
  protected readonly inner: BlockDevice;

  constructor(inner: BlockDevice) {
    this.inner = inner;
  }

  get name(): string {
    return this.inner.name;
  }
  get size(): number {
    return this.inner.size;
  }
  get readOnly(): boolean {
    return this.inner.readOnly;
  }
  get sectorSize(): number | undefined {
    return this.inner.sectorSize;
  }
  get identity(): string | undefined {
    return this.inner.identity;
  }
  extents(): Iterable<Extent> {
    return extentsOf(this.inner);
  }
  refuseIfInUse(): void {
    this.inner.refuseIfInUse?.();
  }
  read(offset: number, into: Uint8Array): void {
    this.inner.read(offset, into);
  }
  write(offset: number, bytes: Uint8Array): void {
    this.inner.write(offset, bytes);
  }
  zero(offset: number, length: number): void {
    this.inner.zero(offset, length);
  }
  flush(): void {
    this.inner.flush();
  }
  resize(size: number): void {
    this.inner.resize(size);
  }
  close(): void {
    this.inner.close();
  }
}

/** Cuts a range at multiples of `unit`. `done` is the distance of a piece from the range's start. */
export function forEachPiece(
  offset: number,
  length: number,
  unit: number,
  visit: (index: number, within: number, done: number, length: number) => void,
): void {
  for (let done = 0; done < length;) {
    const index = Math.floor((offset + done) / unit);
    const within = offset + done - index * unit;
    const piece = Math.min(unit - within, length - done);
    visit(index, within, done, piece);
    done += piece;
  }
}
