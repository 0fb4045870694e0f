/** Tracks the host files that this process has open as devices, so that it never overwrites one. */
import type { HostStat } from "../host/host.ts";

const openings = new Map<string, number>();

/** A key that is the same for every name of one file or disk. Undefined on a host without inode numbers. */
export function identityOf({ type, major, minor, dev, ino }: HostStat): string | undefined {
  if (type === "block") return `disk ${major}:${minor}`;
  return ino === 0n ? undefined : `file ${dev}:${ino}`;
}

/** Counts an opening until the returned function is called. */
export function noteOpen(identity: string | undefined): () => void {
  if (identity === undefined) return () => {};
  openings.set(identity, (openings.get(identity) ?? 0) + 1);
  return () => {
    const left = openings.get(identity)! - 1;
    if (left > 0) openings.set(identity, left);
    else openings.delete(identity);
  };
}

export function isOpenImage(stat: HostStat): boolean {
  return openings.has(identityOf(stat) ?? "");
}
