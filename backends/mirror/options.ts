/** The options that the functions for mirroring by location share. */
import type { AccessOptions } from "../images/access.ts";

/** A step of one end of a mirror. A TID (transaction id) names a moment in a PFS's history. */
export type MirrorEvent =
  /** The source is about to send the changes after `since`, up to `tid`. */
  | { type: "sending"; since: bigint; tid: bigint }
  /** The source has finished, or has run out of time. */
  | { type: "sent"; isComplete: boolean }
  /** The target has committed a batch, and now has everything up to `tid`. */
  | { type: "applied"; tid: bigint };

/** The options of every function that mirrors by location. */
export interface TransferOptions extends AccessOptions {
  /**
   * Refuses a location on this host unless it leads to a PFS within each of these, symlinks and
   * all. Each is a directory of images, an image, or a directory or PFS in an image or a mount.
   */
  within?: readonly string[];
  /** A host file, in DragonFly's format, that keeps the last TID that the target has confirmed. */
  cycleFile?: string;
  /** A host file in which the state of the transfer is kept for others to read. */
  scoreboard?: string;
  /** Ends the transfer with the signal's reason. The target stays at its last whole batch. */
  signal?: AbortSignal;
  /** Hears how many bytes have passed, and roughly how many will have, where that is known. */
  onProgress?: (bytes: number, expectedBytes?: number) => void;
  /** Hears the target's TID after each batch, and whether that was the last that is planned. */
  onBatch?: (tid: bigint, isLast: boolean) => void;
  /** Hears the steps of the ends that lie on this host. */
  onEvent?: (event: MirrorEvent) => void;
}

/** What to do if the target does not exist. By default that is an error. */
export interface NewSlaveOptions {
  /** Make a slave there, with the source's shared UUID. */
  create?: boolean;
  /** Without `create`, asked whether to make one. It is not asked about another host. */
  confirm?: (location: string) => Promise<boolean>;
}
