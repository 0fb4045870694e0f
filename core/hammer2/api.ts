/** What a program can do with HAMMER2 beyond what every format offers. */
import type { FileSystem } from "../filesystem.ts";
import type { PfsInfo, Volume } from "../volume.ts";

export interface NewPfsOptions {
  /**
   * MASTER, SLAVE, SOFT_MASTER, SOFT_SLAVE, CACHE or DUMMY. Default: SLAVE if there is a
   * `clusterId`, else MASTER.
   */
  type?: string;
  /** The cluster to join. Default: a new one. */
  clusterId?: string;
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
  listPfs(): PfsInfo[];
  createPfs(name: string, options?: NewPfsOptions): void;
  /** Deletes a PFS or snapshot. Its space comes back with the next cleanup. */
  deletePfs(name: string): void;
  /** With `sync: false`, the snapshot keeps the last commit and not the changes since. */
  snapshot(pfs: string, name?: string, options?: { sync?: boolean }): string;
  links(): ClusterLink[];
  connect(target: string): void;
  disconnect(target: string): void;
  setEmergencyMode(enabled: boolean): void;
}

export function isHammer2(volume: Volume): volume is Hammer2Volume {
  return volume.type === "hammer2";
}
