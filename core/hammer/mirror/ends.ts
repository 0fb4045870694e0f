/** How a mirror reaches the PFS (pseudo file system) at either end, while others may change it. */
import { equalBytes } from "../../codec/struct.ts";
import { FsError, InputError } from "../../fs/errors.ts";
import { decodeUuid } from "../../base/uuid.ts";
import type { Inodes } from "../engine/inodes.ts";
import type { PfsData } from "../ondisk/layout.ts";
import { findPfs, type Pfs } from "../engine/pfs.ts";

export interface PfsReader {
  /** What messages call it. */
  readonly name: string;
  /**
   * Runs `action` on a consistent state, with a copy of the PFS's record. It may be run again, so
   * it must have no other effect.
   */
  read<T>(action: (inodes: Inodes, pfs: Pfs) => T): Promise<T>;
}

export interface Source extends PfsReader {
  /** Commits what waits in memory, so that a mirror can send it. */
  sync(): void;
  /** Lets go of the volume until the next `read`. */
  release(): void;
}

export interface Target extends PfsReader {
  /** Makes the slave, if it is missing and that is wanted. */
  prepare(source: PfsData): Promise<void>;
  /** Holds the volume open for writing while `body` runs. */
  write<T>(body: (inodes: Inodes, pfs: Pfs) => Promise<T>): Promise<T>;
}

/** Reads a PFS's record again. Throws if the PFS is gone, even if another now has its id. */
export function refreshed(inodes: Inodes, { id, name, data }: Pfs): Pfs {
  const pfs = findPfs(inodes, id);
  if (pfs && equalBytes(pfs.data.unique_uuid, data.unique_uuid)) return pfs;
  throw new FsError("ENOENT", `${name} was destroyed while it was being mirrored`);
}

export function checkSharedUuid(source: PfsData, target: PfsData): void {
  if (equalBytes(source.shared_uuid, target.shared_uuid)) return;
  throw new InputError(
    `source and target have different shared-uuids: ${decodeUuid(source.shared_uuid)} ` +
      `and ${decodeUuid(target.shared_uuid)}`,
  );
}
