/** Creates an empty HAMMER2 file system, as newfs_hammer2 does. */
import { hammer2 } from "../../core/hammer2/format.ts";
import { LEAF_SPAN, SEGMENT_BYTES } from "../../core/hammer2/ondisk/layout.ts";
import type { Hammer2Volume } from "../../core/hammer2/volume.ts";
import type { VolumeInfo } from "../../core/fs/volume.ts";
import { formatVolumes, type NewfsOptions } from "./overwrite.ts";

/** The options of `newfsHammer2`. */
export interface NewfsHammer2Options extends NewfsOptions {
  /** The PFS or PFSs (separate trees) to make beside LOCAL. Default: "DATA". */
  label?: string | readonly string[];
  /** The on-disk version: 1, which has only one volume, or 2. Default: 2. */
  version?: number;
  /** The boot area. Default: 64 MiB, and less on a small volume. */
  bootSize?: number | string;
  /** The auxiliary area. Default: 256 MiB, and less on a small volume. */
  auxSize?: number | string;
}

/** The result of `newfsHammer2`. Sizes are in bytes. */
export interface NewfsHammer2Report
  extends Pick<VolumeInfo, "version" | "uuid" | "size" | "volumes"> {
  /** The boot area. */
  bootSize: number;
  /** The auxiliary area. */
  auxSize: number;
  /** What is set aside for the volume headers and the map of free space. */
  reservedSize: number;
  /** What is left for blocks. */
  freeSize: number;
  /** The UUIDs of the directory that holds the PFSs. */
  superRoot: { clusterId: string; fsId: string };
  /** LOCAL, and then one for each label. */
  pfs: { name: string; clusterId: string; fsId: string }[];
}

export function formatHammer2(
  volumes: string | readonly string[],
  options: NewfsHammer2Options,
): Promise<NewfsHammer2Report> {
  const { label = "DATA", version, bootSize, auxSize } = options;
  return formatVolumes(volumes, options, (devices) => {
    const volume = hammer2.create(devices, { label, version, bootSize, auxSize }) as Hammer2Volume;
    volume.commit();
    return summarize(volume, ["LOCAL", label].flat());
  });
}

function summarize(volume: Hammer2Volume, labels: readonly string[]): NewfsHammer2Report {
  const { version, uuid, size, volumes, pfs } = volume.info();
  const { boot_beg, boot_end, aux_beg, aux_end, allocator_size } = volume.header;
  return {
    version,
    uuid,
    size,
    bootSize: boot_end - boot_beg,
    auxSize: aux_end - aux_beg,
    reservedSize: Math.ceil(size / LEAF_SPAN) * SEGMENT_BYTES,
    freeSize: allocator_size,
    superRoot: volume.superRootIds(),
    volumes,
    pfs: pfs.map(({ name, clusterId, fsId }) => ({ name, clusterId, fsId }))
      .sort((a, b) => labels.indexOf(a.name) - labels.indexOf(b.name)),
  };
}
