/** A new disk image with a GUID partition table (GPT) and one partition. */
import type { BlockDevice } from "../device/device.ts";
import { InputError } from "../fs/errors.ts";
import { formatSize, MiB, roundDown } from "../base/size.ts";
import { derivedUuids } from "../base/uuid.ts";
import type { VolumeInfo } from "../fs/volume.ts";
import { writeGpt } from "./gpt.ts";
import { PartitionDevice } from "./partition_device.ts";

/** Left for the table at each end, which also aligns the partition. */
const MARGIN = MiB;
export const TABLE_BYTES: number = 2 * MARGIN;

/** The only partition of a disk that is being made. The disk grows with it. */
export class SolePartition extends PartitionDevice {
  constructor(disk: BlockDevice) {
    if (disk.size <= TABLE_BYTES) {
      throw new InputError(`${disk.name} has ${formatSize(disk.size)}, too little to partition`);
    }
    super(disk, { offset: MARGIN, length: roundDown(disk.size - TABLE_BYTES, MiB) });
  }

  /** Once the size is final. The UUIDs follow from the file system's, so a build can be repeated. */
  writeTable({ type, uuid, pfs }: VolumeInfo, volume: number, sectorSize: number): void {
    const uuids = derivedUuids(`${uuid} ${volume}`);
    writeGpt(this.disk, {
      sectorSize,
      uuid: uuids("disk"),
      partition: {
        offset: this.offset,
        length: this.size,
        type: type === "hammer" ? "HAMMER" : "HAMMER2",
        uuid: uuids("partition"),
        label: pfs.find(({ name }) => name !== "LOCAL")?.name ?? "",
      },
    });
    this.disk.flush();
  }

  protected override setSize(size: number): void {
    // What is cut off becomes the margin, which a later extension would show again.
    if (size < this.size) this.zeroRange(size, Math.min(this.size - size, MARGIN));
    this.disk.resize(size + TABLE_BYTES);
  }
}
