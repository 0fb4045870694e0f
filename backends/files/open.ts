/** Opens a location for a program that works with the volume and its inodes itself. */
import type { FileSystem, FileType } from "../../core/fs/filesystem.ts";
import type { Volume } from "../../core/fs/volume.ts";
import type { AccessOptions } from "../images/access.ts";
import { Images } from "../images/images.ts";

/** The options of `openLocation`. */
export interface OpenLocationOptions extends AccessOptions {
  /** Open the image for writing, which locks it against other writers. Default: only read. */
  write?: boolean;
  /** If the location names a symlink, open what it points at. Default: true. */
  follow?: boolean;
}

/** An open image, and the file in it that a location names. */
export interface OpenLocation extends Disposable {
  /** The whole file system, with all of its PFSs (its separate trees) and snapshots. */
  readonly volume: Volume;
  /** The PFS or snapshot that the location lies in. */
  readonly fs: FileSystem;
  /** The number of the file's inode in `fs`. */
  readonly ino: number;
  /** The type of the file. */
  readonly type: FileType;
  /** Commits what was written, and closes the image. Once it is closed, this does nothing. */
  close(): void;
  /** Closes the image, and drops what has not been committed. */
  abandon(): void;
  /** The same as `close`. A `using` block calls it even if it throws, unless `abandon` came first. */
  [Symbol.dispose](): void;
}

/**
 * Opens `VOLUME[:VOLUME…][@PFS][/PATH]`. A path in a mount is refused with EBUSY, because only the
 * mount's server may touch that volume. The other functions here do take such paths.
 *
 * ```ts ignore
 * using etc = await openLocation("disk.img/etc", { write: true });
 * etc.fs.setAttributes(etc.ino, { mode: 0o700 });
 * ```
 */
// deno-lint-ignore require-await
export async function openLocation(
  location: string,
  options: OpenLocationOptions = {},
): Promise<OpenLocation> {
  const images = new Images(options);
  const abandon = (): void => images.abandon();
  const close = (): void => {
    try {
      images.close();
    } finally {
      abandon();
    }
  };
  try {
    const parsed = images.locate(location, options.write ? "write" : "read");
    const { fs, ino, type } = images.resolve(parsed, { follow: options.follow ?? true });
    return {
      volume: images.volume(parsed),
      fs,
      ino,
      type,
      close,
      abandon,
      [Symbol.dispose]: close,
    };
  } catch (error) {
    abandon();
    throw error;
  }
}
