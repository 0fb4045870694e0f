/** What a program can do with HAMMER2 beyond what every format offers. */
import type { FileSystem } from "../fs/filesystem.ts";
import type { Volume } from "../fs/volume.ts";

export type { NewPfsOptions } from "../fs/volume.ts";

export interface SyncOptions {
  /** Follow a source that is older than the slave, or is not the master that it has followed. */
  force?: boolean;
  /** Copy every block, and not only those that have changed. This mends a damaged slave. */
  full?: boolean;
  /** Hears the size of each batch of blocks that is read from the source. */
  onProgress?: (bytes: number) => void;
}

export interface LocalSyncOptions extends SyncOptions {
  /** The volume that holds the source. Default: the slave's own. */
  from?: Hammer2Volume;
  /** The PFS to follow. Default: the cluster's master, else its most advanced slave. */
  source?: string;
}

export interface SyncReport {
  /** Whether the slave holds anything other than before. */
  changed: boolean;
  /** What was read from the source. */
  blocks: number;
  bytes: number;
  /** The snapshot that keeps what the slave held, if the source may never have had that. */
  snapshot?: string;
}

export interface ClusterLink {
  id: number;
  label: string;
  priority: number;
  target: string;
}

/** How an inode's data is stored, in the words of `FormatOptions`. */
export interface StorageModes {
  compress: string;
  check: string;
}

export interface Hammer2FileSystem extends FileSystem {
  /** Whether it takes its contents from a master, and so may change though it is read-only. */
  readonly follows: boolean;
  modes(ino: number): StorageModes;
  /** Sets how data written from now on is stored. A directory's modes go to what is made in it. */
  setModes(ino: number, modes: Partial<StorageModes>): void;
  /** Removes an entry without a look at its inode, whose link count stays as it is. */
  destroyEntry(directory: number, name: string): void;
  /** Removes an inode without reading it. Entries that refer to it stay as they are. */
  destroyInode(ino: number): void;
}

/** Each method that changes something also commits. */
export interface Hammer2Volume extends Volume {
  readonly type: "hammer2";
  /** While it is on, nothing can be added, and deleting may use nearly all of the reserve. */
  readonly emergencyMode: boolean;
  mount(pfs?: string): Hammer2FileSystem;
  /** With `sync: false`, the snapshot keeps the last commit and not the changes since. */
  snapshot(pfs: string, name?: string, options?: { sync?: boolean }): string;
  /**
   * Makes a slave its cluster's master. The old master must be demoted, or never be used again.
   * With `force` it also takes a slave that was never synchronized, a SOFT_MASTER, a snapshot, or a
   * master that has met another.
   */
  promotePfs(name: string, options?: { force?: boolean }): void;
  /** Makes a master a SLAVE or, if `type` says so, a SOFT_SLAVE. */
  demotePfs(name: string, options?: { type?: string }): void;
  links(): ClusterLink[];
  connect(target: string): void;
  disconnect(target: string): void;
  setEmergencyMode(enabled: boolean): void;
}

export function isHammer2(volume: Volume): volume is Hammer2Volume {
  return volume.type === "hammer2";
}
