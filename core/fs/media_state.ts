/**
 * What a volume may still do with its devices. Both formats keep the same rules:
 *
 * - Whatever a device throws reaches the caller as a `DeviceError`.
 * - After any such failure, a failed read included, nothing more is written. Reading goes on.
 * - After closing, every call fails with EBADF.
 */
import type { BlockDevice } from "../device/device.ts";
import { DeviceError, FsError } from "./errors.ts";
import { asDeviceError } from "../device/watched_device.ts";

export class MediaState {
  /** What ended writing: the first device error, an operation left half done, or closing. */
  failure: Error | undefined;
  #isClosed = false;

  get isClosed(): boolean {
    return this.#isClosed;
  }

  checkOpen(): void {
    if (this.#isClosed) throw closed();
  }

  /** Throws unless the volume is open and nothing has failed. */
  checkSound(): void {
    this.checkOpen();
    const cause = this.failure;
    if (!cause) return;
    const reason = cause instanceof FsError ? cause.reason : cause.message;
    throw new DeviceError(`writing has stopped until the file system is reopened: ${reason}`, {
      cause,
    });
  }

  /** Records what a device threw, and returns the error to throw in its place. */
  failed(cause: unknown, device: BlockDevice): DeviceError {
    const error = asDeviceError(cause, device);
    this.failure ??= error;
    return error;
  }

  /** Closes every device once, even if one of them fails, and then throws the first failure. */
  protected closeDevices(devices: readonly BlockDevice[]): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.failure ??= closed();
    let first: DeviceError | undefined;
    for (const device of devices) {
      try {
        device.close();
      } catch (cause) {
        first ??= asDeviceError(cause, device);
      }
    }
    if (first) throw first;
  }
}

function closed(): FsError {
  return new FsError("EBADF", "the file system is closed");
}
