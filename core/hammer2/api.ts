/** What a program can do with HAMMER2 beyond what every format offers. */
import type { FileSystem } from "../fs/filesystem.ts";
import type { Volume } from "../fs/volume.ts";

export type { NewPfsOptions } from "../fs/volume.ts";

/** How a slave is brought up to date with its source. */
export interface SyncOptions {
  /** Follow a source that is older than the slave, or is not the master that it has followed. */
  force?: boolean;
  /** Copy every block, and not only those that have changed. This mends a damaged slave. */
  full?: boolean;
  /** Called with the size of each batch of blocks that is read from the source. */
  onProgress?: (bytes: number) => void;
}

/** The options of `syncPfs`, whose source is in an open volume. */
export interface LocalSyncOptions extends SyncOptions {
  /** The volume that holds the source. Default: the slave's own. */
  from?: Hammer2Volume;
  /** The PFS to follow. Default: the cluster's master, else its most advanced slave. */
  source?: string;
}

/** What a synchronization has done. */
export interface SyncReport {
  /** Whether the slave holds anything other than before. */
  changed: boolean;
  /** The number of blocks that were read from the source. */
  blocks: number;
  /** The size of those blocks. */
  bytes: number;
  /** The snapshot that keeps what the slave held, if the source may never have had that. */
  snapshot?: string;
}

/** A link to another node of a cluster, as the volume header records it. */
export interface ClusterLink {
  /** Its slot in the header, from 1 to 254. */
  id: number;
  /** A name for it. Empty for a link that `connect` made. */
  label: string;
  /** Its stored priority. 0 for a link that `connect` made. */
  priority: number;
  /** What was given to `connect`. */
  target: string;
}

/** How an inode's data is stored, in the words of `FormatOptions`. */
export interface StorageModes {
  /** "none", "autozero", "lz4", "zlib" or "zlib:LEVEL". */
  compress: string;
  /** The check code, such as "disabled", "crc32", "xxhash64" or "sha192". */
  check: string;
}

/** The files of one HAMMER2 PFS. */
export interface Hammer2FileSystem extends FileSystem {
  /** Whether it takes its contents from a master, and so may change though it is read-only. */
  readonly follows: boolean;
  /** How data that is written to an inode is stored. */
  modes(ino: number): StorageModes;
  /** Sets how data written from now on is stored. A directory's modes go to what is made in it. */
  setModes(ino: number, modes: Partial<StorageModes>): void;
  /** Removes an entry without a look at its inode, whose link count stays as it is. */
  destroyEntry(directory: number, name: string): void;
  /** Removes an inode without reading it. Entries that refer to it stay as they are. */
  destroyInode(ino: number): void;
}

/** A volume with what only HAMMER2 has. Each method that changes something also commits. */
export interface Hammer2Volume extends Volume {
  /** The format. */
  readonly type: "hammer2";
  /** While it is on, nothing can be added, and deleting may use nearly all of the reserve. */
  readonly emergencyMode: boolean;
  /** As `Volume.mount`, with HAMMER2's own operations on files. */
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
  /** The cluster links that the volume header records. */
  links(): ClusterLink[];
  /** Records a cluster link to `target`, of at most 63 bytes. It opens no connection. */
  connect(target: string): void;
  /** Removes the record of a cluster link. */
  disconnect(target: string): void;
  /** Turns `emergencyMode` on or off. The setting is stored on the medium. */
  setEmergencyMode(enabled: boolean): void;
}

/** Whether the volume is HAMMER2, and so has the methods of `Hammer2Volume`. */
export function isHammer2(volume: Volume): volume is Hammer2Volume {
  return volume.type === "hammer2";
}
