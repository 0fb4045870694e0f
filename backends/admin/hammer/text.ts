/** Writes HAMMER's values as DragonFly's tools do. */
import { strftime } from "../../../core/hammer/admin/strftime.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";

/** A TID (transaction id) as it is written after `@@` in a path, such as `0x00000001000080a0`. */
export function formatTid(tid: bigint): string {
  return hex64(tid);
}

/** The time of a snapshot in the local zone, such as `2024-03-01 12:00:00 UTC`. */
export function formatSnapshotTime(timeUs: number): string {
  return strftime("%F %T %Z", timeUs);
}
