/** What `hammer info` and `hammer version` report. Unlike `Volume.info`, it walks no tree. */
import { groupBy } from "../../base/group.ts";
import { decodeUuid } from "../../base/uuid.ts";
import { isSlave } from "../engine/pfs.ts";
import type { HammerVolume } from "../volume.ts";

/** What each version brought, from version 1. */
export const VERSION_NOTES: readonly string[] = [
  "The first release",
  "Directory entries lie beside their inodes",
  "Snapshots and configuration are records",
  "The UNDO FIFO has sequence numbers, and REDO records",
  "Data can be deduplicated",
  "A directory hash that keeps temporary names near the final ones",
  "CRC32C in place of CRC32",
];

/** The main facts of a HAMMER file system, as `hammer info` shows them. */
export interface HammerSummary {
  /** The file system's label. */
  label: string;
  /** The names of its volumes' devices. The root volume comes first. */
  volumes: string[];
  /** The file system's UUID. */
  uuid: string;
  /** The version of its format, from 1 to 7. */
  version: number;
  /** Its space in units of 8 MiB. Reserved ones are free, but not until the next commit. */
  bigBlocks: { total: number; used: number; reserved: number; free: number };
  /** How many files and directories it has at present. */
  inodes: number;
  /** Its pseudo file systems (PFSs), each with its number of snapshots. */
  pfs: { id: number; name: string; type: "MASTER" | "SLAVE"; snapshots: number }[];
}

export function summarize(volume: HammerVolume): HammerSummary {
  const { header, label, version } = volume;
  const { vol0_stat_bigblocks: total, vol0_stat_freebigblocks: unused } = header;
  const free = volume.inodes.txn.allocator.freeBlocks;
  const snapshots = groupBy(volume.snapshotRecords(), ({ pfs }) => pfs);
  return {
    label,
    volumes: volume.media.members.map(({ device }) => device.name),
    uuid: decodeUuid(header.vol_fsid),
    version,
    bigBlocks: { total, used: total - unused, reserved: unused - free, free },
    inodes: header.vol0_stat_inodes,
    pfs: volume.pfsRecords().map((one) => ({
      id: one.id,
      name: one.name,
      type: isSlave(one) ? "SLAVE" : "MASTER",
      snapshots: snapshots.get(one.id)?.length ?? 0,
    })),
  };
}
