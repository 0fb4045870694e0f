/**
 * A HAMMER2 check whose file data is shared among threads. Each walks all the metadata, and verifies
 * the data in the segments that it is the first to reach.
 */
import type { BlockDevice } from "../../core/device/device.ts";
import { findVolumes } from "../../core/disk/find.ts";
import { HammerfsError } from "../../core/fs/errors.ts";
import { checkDevices } from "../../core/hammer2/check/check.ts";
import { SEGMENT_BYTES } from "../../core/hammer2/ondisk/layout.ts";
import type { CheckReport, VolumeInfo } from "../../core/fs/volume.ts";
import { openDevice } from "../devices/open_device.ts";
import type { CheckJob } from "./jobs.ts";
import { ENTRY_WORK, LARGE_WORK, WorkerGroup } from "./thread.ts";

/** Segments that are this many apart have the same owner. */
const OWNERS = 1 << 16;

/** Whether there is enough data for each inode to repay walking the metadata again. */
export function isWorthSharing({ capacity, free, pfs }: VolumeInfo): boolean {
  const inodes = pfs.reduce((sum, { inodes }) => sum + inodes, 0);
  return capacity - free > 8 * LARGE_WORK + inodes * ENTRY_WORK;
}

/** Undefined unless all is well: only a check by one thread lists damage in a fixed order. */
export async function checkInShares(
  image: Pick<CheckJob, "paths" | "partition">,
  workers: number,
  progress?: (bytes: number) => void,
): Promise<CheckReport | undefined> {
  const threads = new WorkerGroup();
  const job = { ...image, owners: new Int32Array(new SharedArrayBuffer(4 * OWNERS)) };
  const others = Array.from(
    { length: workers },
    (_, i) => threads.start<CheckReport | undefined>({ kind: "check", ...job, thread: i + 2 }),
  );
  try {
    const report = checkShare({ ...job, thread: 1 }, progress);
    // They differ, too, if a writer has committed in between.
    const agrees = (other?: CheckReport): boolean =>
      JSON.stringify(other) === JSON.stringify(report);
    return report?.clean && (await Promise.all(others)).every(agrees) ? report : undefined;
  } finally {
    await threads.end();
  }
}

export function checkShare(
  { paths, partition, owners, thread }: CheckJob,
  progress?: (bytes: number) => void,
): CheckReport | undefined {
  const isOurs = (offset: number): boolean => {
    const owner = Atomics.compareExchange(
      owners,
      Math.floor(offset / SEGMENT_BYTES) % OWNERS,
      0,
      thread,
    );
    return owner === 0 || owner === thread;
  };
  const disks: BlockDevice[] = [];
  try {
    for (const path of paths) disks.push(openDevice(path, { readOnly: true }));
    return checkDevices(findVolumes(disks, { partition }), progress, undefined, isOurs);
  } catch (error) {
    if (!(error instanceof HammerfsError)) throw error;
    return undefined;
  } finally {
    for (const disk of disks) disk.close();
  }
}
