/** The options of every function that takes a location, and what a mount's server adds to them. */
import type { HammerfsError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import type { Volume } from "../../core/fs/volume.ts";

/** `VOLUME[:VOLUME…][@PFS][/PATH]`, or a path in one of our mounts, taken apart. */
export interface Location {
  /** The text as it was given, for messages. */
  text: string;
  /** The host paths of the volumes. */
  volumes: string[];
  /** The PFS (one of a volume's separate trees) or snapshot, unless the default one is meant. */
  pfs?: string;
  /** Absolute within the PFS. A trailing slash is kept. */
  path: string;
  /** Whether the text is the name of one host file and nothing more. */
  bare: boolean;
  /** For a path in a mount: the host path that `path` counts from. */
  mountPoint?: string;
}

/** How the images that locations name are opened. */
export interface AccessOptions {
  /** The partition of a whole disk to use, as `ID` or `DISK=ID`, where it has several. */
  partition?: string | readonly string[];
  /** Store equal data blocks once. Default: true. */
  dedup?: boolean;
  /** Try to compress every block, even of a file that has proved incompressible. */
  alwaysCompress?: boolean;
  /** HAMMER2: read the commit in this copy of the volume header, 0 to 3, and not the newest. */
  header?: number;
  /** Hears what a user should be warned of, such as a damaged copy of a header. */
  onWarning?: (message: string) => void;
  /** Hears what is merely worth knowing, such as that a device is being waited for. */
  onNotice?: (message: string) => void;
  /**
   * Hears each failure that concerns only one of several locations or files, after which the work
   * goes on. Without it, the first such failure is thrown.
   */
  onError?: (error: HammerfsError, subject?: string) => void;
}

/** The key under which a mount's server adds itself to the options of a call that it runs. */
export const SERVER: unique symbol = Symbol("server");

/** What a function needs from a mount's server, while it runs there on behalf of another process. */
export interface MountServer {
  /** Aborted when the caller has gone, or the mount has. */
  readonly signal: AbortSignal;
  /** The caller's umask. */
  readonly umask: number;
  /** What a path inside one of the server's mounts names. Undefined for any other path. */
  locate(text: string, follow?: boolean): Location | undefined;
  /** The open volume, for a location that `locate` gave. */
  open(location: Location, writable: boolean): Volume;
  /** Whether these host paths are the volumes that it serves. */
  holds(volumes: readonly string[]): boolean;
  /**
   * The absolute form of one of the caller's host paths. Throws EBUSY for a path that leads into the
   * server's own mounts, because using it would leave the server waiting for itself.
   */
  hostPath(path: string): string;
  /** Where the PFS is mounted, if it is. */
  mountPointOf(fs: FileSystem): string | undefined;
  /** HAMMER: whether the PFS is mounted, or a program has something in it open. */
  isPfsBusy(id: number): boolean;
  /** Notices devices that have grown. */
  measureDevices(): void;
  /** Answers the kernel's requests until the caller has read all that it was sent. */
  pause(): Promise<void>;
}

/** The server that is running the call with these options, if one is. */
export function serverOf(options: AccessOptions): MountServer | undefined {
  return (options as { [SERVER]?: MountServer })[SERVER];
}

/** The path by which this process reaches the host file that the caller knows as `path`. */
export function hostPath(path: string, options: AccessOptions): string {
  return serverOf(options)?.hostPath(path) ?? path;
}
