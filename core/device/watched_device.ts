/** Makes every failure of a device a `DeviceError`, whoever wrote the device. */
import { type BlockDevice, type Extent, ForwardingDevice } from "./device.ts";
import { DeviceError } from "../fs/errors.ts";

/**
 * Wraps whatever a device threw. Even an `FsError` must not pass through: a volume would take the
 * host's ENOSPC for its own lack of space, and go on writing.
 */
export function asDeviceError(cause: unknown, device: BlockDevice): DeviceError {
  if (cause instanceof DeviceError) return cause;
  return new DeviceError(`${device.name}: ${(cause as Error)?.message ?? cause}`, { cause });
}

/** Turns whatever a device throws into a `DeviceError`, and tells `onFailure` of it. */
export class WatchedDevice extends ForwardingDevice {
  readonly #onFailure: ((error: DeviceError) => void) | undefined;

  constructor(device: BlockDevice, onFailure?: (error: DeviceError) => void) {
    super(device);
    this.#onFailure = onFailure;
  }

  override read(offset: number, into: Uint8Array): void {
    this.#watch(() => this.inner.read(offset, into));
  }
  override write(offset: number, bytes: Uint8Array): void {
    this.#watch(() => this.inner.write(offset, bytes));
  }
  override zero(offset: number, length: number): void {
    this.#watch(() => this.inner.zero(offset, length));
  }
  override flush(): void {
    this.#watch(() => this.inner.flush());
  }
  override resize(size: number): void {
    this.#watch(() => this.inner.resize(size));
  }
  override close(): void {
    this.#watch(() => this.inner.close());
  }
  override extents(): Iterable<Extent> {
    return this.#watch(() => [...super.extents()]);
  }

  #watch<T>(call: () => T): T {
    try {
      return call();
    } catch (cause) {
      const error = asDeviceError(cause, this);
      this.#onFailure?.(error);
      throw error;
    }
  }
}
