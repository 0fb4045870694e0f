/** A block device in one buffer of memory. */
import { CheckedDevice } from "../../core/device/device.ts";
import { DeviceError } from "../../core/fs/errors.ts";
import { formatSize } from "../../core/base/size.ts";

/** A device that is one buffer. Given bytes, it works on them in place. */
export class MemoryDevice extends CheckedDevice {
  #bytes: Uint8Array;

  /** Takes a size in bytes, or the contents. */
  constructor(sizeOrBytes: number | Uint8Array) {
    super("memory", typeof sizeOrBytes === "number" ? sizeOrBytes : sizeOrBytes.length, false);
    this.#bytes = typeof sizeOrBytes === "number" ? allocate(sizeOrBytes) : sizeOrBytes;
  }

  /** The contents, not a copy. They outlive `close`; `resize` replaces the buffer. */
  get bytes(): Uint8Array {
    return this.#bytes;
  }

  /** Copies out of the buffer. */
  protected override readRange(offset: number, into: Uint8Array): void {
    into.set(this.#bytes.subarray(offset, offset + into.length));
  }

  /** Copies into the buffer. */
  protected override writeRange(offset: number, bytes: Uint8Array): void {
    this.#bytes.set(bytes, offset);
  }

  /** Clears a part of the buffer. */
  protected override zeroRange(offset: number, length: number): void {
    this.#bytes.fill(0, offset, offset + length);
  }

  /** Moves the contents to a new buffer. */
  protected override setSize(size: number): void {
    const bytes = allocate(size);
    bytes.set(this.#bytes.subarray(0, size));
    this.#bytes = bytes;
  }
}

function allocate(size: number): Uint8Array {
  try {
    return new Uint8Array(size);
  } catch (cause) {
    throw new DeviceError(`one buffer cannot hold ${formatSize(size)}; use a SparseDevice`, {
      cause,
    });
  }
}
