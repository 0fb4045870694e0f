/** One partition of a disk as a block device. */
import { type BlockDevice, type Extent, extentsOf, LayeredDevice } from "../device/device.ts";
import { DeviceError } from "../fs/errors.ts";
import { formatSize } from "../base/size.ts";

/** A range of a disk as a device of its own. No transfer can reach past the range. */
export class PartitionDevice extends LayeredDevice {
  readonly disk: BlockDevice;
  /** Where it starts on the disk. */
  readonly offset: number;
  readonly #release: () => void;

  /** Closing it calls `release`, which by default closes the disk. */
  constructor(
    disk: BlockDevice,
    { offset, length }: Extent,
    name: string = disk.name,
    release: () => void = () => disk.close(),
  ) {
    super(disk, name, length);
    this.disk = disk;
    this.offset = offset;
    this.#release = release;
  }

  /** One that starts with the disk has the disk's identity, since both have the same first bytes. */
  override get identity(): string | undefined {
    const { identity } = this.disk;
    return identity && this.offset > 0 ? `${identity}/${this.offset}` : identity;
  }

  *extents(): Iterable<Extent> {
    for (const extent of extentsOf(this.disk)) {
      const offset = Math.max(extent.offset - this.offset, 0);
      const end = Math.min(extent.offset + extent.length - this.offset, this.size);
      if (end > offset) yield { offset, length: end - offset };
    }
  }

  protected override readRange(offset: number, into: Uint8Array): void {
    this.disk.read(this.offset + offset, into);
  }

  protected override writeRange(offset: number, bytes: Uint8Array): void {
    this.disk.write(this.offset + offset, bytes);
  }

  protected override zeroRange(offset: number, length: number): void {
    this.disk.zero(this.offset + offset, length);
  }

  protected override setSize(_size: number): void {
    throw new DeviceError(`${this.name} has a fixed size of ${formatSize(this.size)}`);
  }

  protected override sync(): void {
    this.disk.flush();
  }

  protected override release(): void {
    this.#release();
  }
}
