/** The report of a rescue: how many files came out in which state, and why. */
import type { Extent } from "../device/device.ts";
import type { FileType } from "../fs/filesystem.ts";
import type { FormatName } from "../fs/volume.ts";

const MAX_LISTED = 10_000;

/**
 * - whole: every byte passed its check code.
 * - unverified: nothing is known to be wrong, but something has no check code left to prove it.
 * - older: the present version is lost, and this one may be earlier. Its name ends in `.older`.
 * - partial: some of it is lost. A file's name then ends in `.corrupted`.
 * - lost: nothing was written.
 */
export type RescueStatus = "whole" | "unverified" | "older" | "partial" | "lost";

/** What became of one file. */
export interface RescuedFile {
  /** How much of it was saved. */
  status: RescueStatus;
  /** Within the target: where it is or, if it is lost, where it would be. */
  path: string;
  /** Absent if not even that is known. */
  type?: FileType;
  /** Why it has this status, or another name than it had. */
  reason: string;
  /** The ranges of a partial file that cannot be trusted. They hold what was left, or zeros. */
  missing?: Extent[];
}

/** The result of a rescue, with the number of files of each status. */
export interface RescueReport extends Record<RescueStatus, number> {
  /** The format of the damaged file system. */
  type: FormatName;
  /** Whether nothing is older, partial or lost. */
  complete: boolean;
  /** Each PFS that was found. `path` is where it went; one that was left out has none. */
  pfs: { name: string | null; snapshot: boolean; path?: string }[];
  /** The names in lost+found. */
  orphans: number;
  /** The bytes of file data written. */
  bytes: number;
  /** The bytes of the medium that had to be scanned. */
  scannedBytes: number;
  /** The sectors that the devices did not deliver. */
  unreadable: ({ device: string } & Extent)[];
  /** Damage that concerns no single file, in a line each. */
  warnings: string[];
  /** The files that are damaged or renamed. At most 10,000 are listed. */
  files: RescuedFile[];
}

export function emptyReport(type: FormatName): RescueReport {
  const counts = { whole: 0, unverified: 0, older: 0, partial: 0, lost: 0, orphans: 0 };
  const lists = { pfs: [], unreadable: [], warnings: [], files: [] };
  return { type, complete: true, ...counts, bytes: 0, scannedBytes: 0, ...lists };
}

/** Counts a file, and returns whether it is worth telling of. */
export function tally(report: RescueReport, file: RescuedFile): boolean {
  report[file.status]++;
  if (file.status !== "whole" && file.status !== "unverified") report.complete = false;
  if (file.reason !== "" && report.files.length < MAX_LISTED) report.files.push(file);
  return file.reason !== "";
}
