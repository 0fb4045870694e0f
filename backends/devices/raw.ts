/** A block device of the host, such as /dev/sdb. */
import { DeviceError, hasCode, InputError, UnsupportedError } from "../../core/fs/errors.ts";
import { formatSize, roundDown, roundUp } from "../../core/base/size.ts";
import { HostDevice } from "../host/device.ts";
import { host, system } from "../host/host.ts";
import { inUse } from "../host/mount_table.ts";
import type { HostFile } from "../host/system.ts";

/**
 * A disk or a partition. A writer claims it, so it can be neither mounted nor open to another
 * writer; readers claim nothing.
 */
export class RawDevice extends HostDevice {
  /** The device's logical sector size. Transfers need not be aligned to it. */
  readonly sectorSize: number;

  private constructor(file: HostFile, path: string, readOnly: boolean) {
    const { size, sectorSize } = file.geometry();
    super(file, path, size, readOnly);
    this.sectorSize = sectorSize;
  }

  /** Opens a block device. This needs Deno on Linux, with --allow-ffi. */
  static open(path: string, { readOnly = false }: { readOnly?: boolean } = {}): RawDevice {
    const type = host.stat(path)?.type;
    if (type && type !== "block") throw new InputError(`${path} is not a block device`);
    let file: HostFile | undefined;
    try {
      file = system().cwd.open(path, { write: !readOnly, exclusive: !readOnly });
      return new RawDevice(file, path, readOnly);
    } catch (error) {
      file?.close();
      if (hasCode(error, "EBUSY")) throw inUse(path, "mounted or in use");
      if (!hasCode(error, "ENOTSUP")) throw error;
      throw new UnsupportedError(`${path}: block devices need Deno on Linux, with --allow-ffi`);
    }
  }

  /** The kernel discards only whole sectors. */
  protected override zeroRange(offset: number, length: number): void {
    const start = Math.min(roundUp(offset, this.sectorSize), offset + length);
    const end = Math.max(roundDown(offset + length, this.sectorSize), start);
    this.writeRange(offset, new Uint8Array(start - offset));
    if (end > start) super.zeroRange(start, end - start);
    this.writeRange(end, new Uint8Array(offset + length - end));
  }

  /** Throws, since the size is fixed. */
  protected override setSize(): never {
    throw new DeviceError(`${this.name} has a fixed size of ${formatSize(this.size)}`);
  }
}
