/** A real file system in memory, for tests. */
import type { BlockDevice } from "../../core/device/device.ts";
import { occupantOf } from "../../core/disk/erase.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import { formatSize, MiB, parseSize } from "../../core/base/size.ts";
import { createFor, HammerFs, type MountOptions } from "../../core/node_fs/hammer_fs.ts";
import { toPath } from "../../core/node_fs/arguments.ts";
import type { FileTree } from "../../core/node_fs/types.ts";
import type { FormatOptions, Volume } from "../../core/fs/volume.ts";
import { FileDevice } from "../devices/file.ts";
import { host } from "../host/host.ts";
import { checkImageName } from "./image_name.ts";
import { refuseIfInUse } from "../devices/in_use.ts";
import { SparseDevice } from "../devices/sparse.ts";

/** The options of `createMemoryFs`. */
export interface MemoryFsOptions extends Omit<FormatOptions, "readOnly">, MountOptions {
  /** The size at which it is full. Only what is written takes memory. Default: "1G". */
  size?: number | string;
  /** What it starts with, as for `fromJSON`. */
  files?: FileTree;
}

/** The options of `MemoryFs.save`. */
export interface SaveOptions {
  /** Replace an existing file, or the file system or partition table on a device. */
  force?: boolean;
}

/** A file system in memory, with the functions of `node:fs`. It can be forked, and saved as an image. */
export class MemoryFs extends HammerFs {
  readonly #device: SparseDevice;
  readonly #options: MountOptions;

  /** Use `createMemoryFs`, which makes the device and the volume. */
  constructor(device: SparseDevice, volume: Volume, options: MountOptions) {
    super(volume, options);
    this.#device = device;
    this.#options = options;
  }

  /**
   * An independent copy, snapshots included, that shares all memory until one of the two writes.
   * Open file descriptors are not copied.
   */
  readonly fork = (): MemoryFs => {
    this.checkMounted("fork");
    const device = this.#device.clone();
    return new MemoryFs(device, this.volume.fork([device]), this.#options);
  };

  /** Commits, and writes the whole volume to a device, or to a sparse image file on the host. */
  readonly save = (target: string | URL | BlockDevice, { force }: SaveOptions = {}): void => {
    this.commit();
    if (typeof target === "object" && "write" in target) this.#saveToDevice(target, !!force);
    else this.#saveToFile(toPath(target), !!force);
  };

  #saveToFile(path: string, force: boolean): void {
    if (!force && host.lstat(path)) throw new FsError("EEXIST").during("save", path);
    checkImageName(path);
    refuseIfInUse(path);
    const image = FileDevice.stage(path, this.#device.size);
    try {
      this.#copyTo(image);
      image.publish({ sync: true, replace: force });
    } finally {
      image.close();
    }
  }

  #saveToDevice(device: BlockDevice, force: boolean): void {
    if (device.size < this.#device.size) {
      const [has, needs] = [device.size, this.#device.size].map(formatSize);
      throw new InputError(`${device.name} has ${has}, and the file system needs ${needs}`);
    }
    device.refuseIfInUse?.();
    // Only a known file system or partition table counts here, so no ranges are searched for data.
    const occupant = force ? undefined : occupantOf(device, []);
    if (occupant) {
      throw new FsError("EEXIST", `${device.name} already holds ${occupant}`).during("save");
    }
    // Zero the whole device, or an old header beyond our end could be taken for newer than ours.
    device.zero(0, device.size);
    this.#copyTo(device);
    device.flush();
  }

  #copyTo(target: BlockDevice): void {
    const buffer = new Uint8Array(MiB);
    for (const { offset, length } of this.#device.extents()) {
      for (let done = 0; done < length; done += buffer.length) {
        const piece = buffer.subarray(0, length - done);
        this.#device.read(offset + done, piece);
        target.write(offset + done, piece);
      }
    }
  }
}

/** Makes a file system in memory: HAMMER2, unless `type` says otherwise. */
export function createMemoryFs(options: MemoryFsOptions = {}): MemoryFs {
  const device = new SparseDevice(parseSize(options.size ?? "1G"));
  // HAMMER fills its whole UNDO FIFO (its crash log) when it is made, so the smallest is used.
  const defaults = { eagerCleanup: true, undoSize: 8 * MiB };
  const fs = new MemoryFs(device, ...createFor([device], { ...defaults, ...options }));
  if (options.files !== undefined) fs.fromJSON(options.files);
  return fs;
}
