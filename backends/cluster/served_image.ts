/**
 * An image that the service serves. It is read without a lock, and locked only while a slave in it
 * is being brought up to date, so that every other command can still be used on it.
 */
import { equalBytes } from "../../core/codec/struct.ts";
import { findVolumes } from "../../core/disk/find.ts";
import type { Lease } from "../../core/dmsg/pfs_server.ts";
import { FsError, InputError, UnsupportedError } from "../../core/fs/errors.ts";
import { openVolume } from "../../core/formats.ts";
import type * as api from "../../core/hammer2/api.ts";
import { PfsSubtype, PfsType } from "../../core/hammer2/ondisk/layout.ts";
import { readPfsList } from "../../core/hammer2/engine/pfs.ts";
import { isSlave, type PfsState } from "../../core/hammer2/mirror/lineage.ts";
import { committedState } from "../../core/hammer2/mirror/source.ts";
import { superRootOf } from "../../core/hammer2/engine/transaction.ts";
import { Hammer2Volume } from "../../core/hammer2/volume.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { host } from "../host/host.ts";
import { openDevice } from "../devices/open_device.ts";
import { isRemoteDisk } from "./address.ts";

/**
 * How long a view is used for requests for files before the image is checked for a newer commit.
 */
const VIEW_LIFE_MS = 50;

/** An image for a service to serve. */
export interface ImageExport {
  /** The path of an image, the paths of its volumes, or a volume that the caller keeps open. */
  image: string | readonly string[] | api.Hammer2Volume;
  /** The PFSs to serve. Default: every master and slave but LOCAL and snapshots. */
  pfs?: readonly string[];
  /** The partition of a whole disk, where it has several. */
  partition?: string;
}

/** Gives one export for each image, however often and by whatever path it is named. */
export function mergeExports(exports: readonly ImageExport[]): ImageExport[] {
  const merged = new Map<unknown, ImageExport>();
  for (const one of exports) {
    const paths = one.image instanceof Hammer2Volume ? undefined : [one.image as string].flat();
    const key = paths ? JSON.stringify([paths.map(identityOf).sort(), one.partition]) : one.image;
    const before = merged.get(key);
    if (before && !before.pfs !== !one.pfs) {
      const name = paths?.join(":") ?? (one.image as Hammer2Volume).media.root.name;
      throw new InputError(`${name}: name either the whole image or some of its PFSs`);
    }
    merged.set(key, { ...one, pfs: one.pfs && [...before?.pfs ?? [], ...one.pfs] });
  }
  return [...merged.values()];
}

function identityOf(path: string): string {
  const stat = isRemoteDisk(path) ? undefined : host.stat(path);
  return stat?.ino ? `${stat.dev} ${stat.ino}` : path;
}

/** A master or a slave in the image. */
export interface ImageMember {
  name: string;
  state: PfsState;
  isExported: boolean;
}

/** The image, open for reading at one commit. It is closed when its last user has released it. */
interface View {
  volume: Hammer2Volume;
  users: number;
  checked: number;
}

export class ServedImage {
  readonly name: string;
  readonly #paths: readonly string[] = [];
  readonly #callersVolume: Hammer2Volume | undefined;
  readonly #export: ImageExport;
  #view: View | undefined;
  #writer: Omit<View, "checked"> | undefined;

  constructor(exported: ImageExport) {
    const { image } = this.#export = exported;
    if (image instanceof Hammer2Volume) {
      image.commit();
      this.#callersVolume = image;
    } else this.#paths = [image as string | string[]].flat();
    this.name = this.#callersVolume?.media.root.name ?? this.#paths.join(":");
    if (this.#paths.some(isRemoteDisk)) {
      throw new InputError(`${this.name}: serve a remote disk's PFSs from the node that has it`);
    }
  }

  /** Throws unless each PFS that was named can be served. */
  validate(): void {
    const { volume, release } = this.read();
    try {
      for (const name of this.#export.pfs ?? []) {
        const type = volume.findPfs(name).inode.pfs_type;
        if (type === PfsType.MASTER || isSlave(type)) continue;
        const word = volume.listPfs().find((pfs) => pfs.name === name)?.type;
        throw new UnsupportedError(`'${name}' is a ${word}; only masters and slaves can be served`);
      }
    } catch (error) {
      if (error instanceof FsError) error.path ??= this.name;
      throw error;
    } finally {
      release();
    }
  }

  /** Lists its masters and slaves, and its cluster links, as of the last commit. */
  scan(): { members: ImageMember[]; links: string[] } {
    const { volume, release } = this.read();
    try {
      const { txn } = volume;
      const members = readPfsList(txn, superRootOf(txn.header))
        .filter(({ inode }) => inode.pfs_type === PfsType.MASTER || isSlave(inode.pfs_type))
        .map(({ name, chain, inode }) => ({
          name,
          state: { ref: chain, inode },
          isExported: this.#export.pfs?.includes(name) ??
            (name !== "LOCAL" && inode.pfs_subtype === PfsSubtype.NONE),
        }));
      return { members, links: volume.links().map(({ target }) => target) };
    } finally {
      release();
    }
  }

  stateOf(name: string): PfsState {
    const { volume, release } = this.read();
    try {
      return committedState(volume.txn, name);
    } finally {
      release();
    }
  }

  /** Gives the volume at its last commit or, unless `isExact`, at one of a moment ago. */
  read(isExact = true): Lease {
    if (this.#callersVolume) return { volume: this.#callersVolume, release: () => {} };
    if (!this.#view || isExact || performance.now() - this.#view.checked > VIEW_LIFE_MS) {
      const volume = this.#open(true);
      const old = this.#view;
      // If nothing was committed since, the old view is kept for its cache.
      if (old && equalBytes(old.volume.header.page.bytes, volume.header.page.bytes)) {
        volume.abandon();
      } else {
        this.#view = { volume, users: 1, checked: 0 };
        if (old) releaseView(old);
      }
      this.#view!.checked = performance.now();
    }
    const view = this.#view!;
    view.users++;
    return { volume: view.volume, release: () => releaseView(view) };
  }

  /** Opens and locks the image for writing. The caller must commit before it releases the lease. */
  write(): Lease {
    if (this.#callersVolume) return this.read();
    if (!this.#writer?.users) this.#writer = { volume: this.#open(false), users: 0 };
    const writer = this.#writer;
    writer.users++;
    return { volume: writer.volume, release: () => releaseView(writer) };
  }

  close(): void {
    if (this.#view) releaseView(this.#view);
    this.#view = undefined;
  }

  #open(readOnly: boolean): Hammer2Volume {
    const disks: BlockDevice[] = [];
    try {
      for (const path of this.#paths) disks.push(openDevice(path, { readOnly }));
      const partition = disks.map(() => this.#export.partition);
      const volume = openVolume(findVolumes(disks, { partition }), { readOnly });
      if (volume instanceof Hammer2Volume) return volume;
      throw new UnsupportedError(`${this.name} is not a HAMMER2 file system`);
    } catch (error) {
      for (const disk of disks) disk.close();
      throw error;
    }
  }
}

function releaseView(view: { volume: Hammer2Volume; users: number }): void {
  if (--view.users === 0) view.volume.abandon();
}
