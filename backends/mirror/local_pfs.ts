/**
 * The PFS (pseudo file system) at one end of a mirror, as this process reaches it: in an image, or
 * in the mount that it serves. An image is read without a lock, and is open for writing only while
 * a batch is applied, so that other programs can use it while a mirror follows it.
 */
import { decodeUuid } from "../../core/base/uuid.ts";
import { about, FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { parseSuffix } from "../../core/fs/suffix.ts";
import type { Volume } from "../../core/fs/volume.ts";
import { createPfs } from "../../core/hammer/admin/pfs_life.ts";
import type { Inodes } from "../../core/hammer/engine/inodes.ts";
import { getPfs, type Pfs } from "../../core/hammer/engine/pfs.ts";
import { refreshed, type Source, type Target } from "../../core/hammer/mirror/ends.ts";
import type { Clock } from "../../core/hammer/mirror/link.ts";
import { SharedReader } from "../../core/hammer/mirror/shared.ts";
import type { PfsData } from "../../core/hammer/ondisk/layout.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import { hammerAt, pfsAt, placeAt } from "../admin/hammer/targets.ts";
import { Images, withImages } from "../images/images.ts";
import { openDevices } from "../images/volumes.ts";
import { type Confined, confinedLocation } from "./confine.ts";
import type { NewSlaveOptions, TransferOptions } from "./options.ts";

const LOCK_WAIT_MS = 5000;
const LOCK_POLL_MS = 50;

/** Resolves every location in one volume that is already open. */
class OpenImage extends Images {
  readonly #volume: Volume;

  constructor(volume: Volume, options: TransferOptions) {
    super(options);
    this.#volume = volume;
  }

  override volume(): Volume {
    return this.#volume;
  }
}

export class LocalPfs implements Source, Target {
  readonly name: string;
  readonly #options: TransferOptions & NewSlaveOptions;
  readonly #at: Confined;
  readonly #clock: Clock;
  readonly #image: SharedReader | undefined;
  /** What the location named when it was first looked at. */
  #pfs: Pfs | undefined;

  constructor(location: string, options: TransferOptions & NewSlaveOptions, clock: Clock) {
    this.#at = confinedLocation(location, options);
    const { text, volumes, mountPoint } = this.#at.location;
    this.name = text;
    this.#options = options;
    this.#clock = clock;
    if (mountPoint === undefined) {
      this.#image = new SharedReader(
        () => openDevices(volumes, { ...options, readOnly: true }),
        clock,
      );
    }
  }

  async read<T>(action: (inodes: Inodes, pfs: Pfs) => T): Promise<T> {
    const [pfs, result] = await this.#look((volume) => {
      const pfs = this.#find(volume);
      return [pfs, action(volume.inodes, pfs)] as const;
    });
    this.#pfs = pfs;
    return result;
  }

  sync(): void {
    if (!this.#image) this.#mounted().commit();
  }

  release(): void {
    this.#image?.close();
  }

  async prepare({ shared_uuid }: PfsData): Promise<void> {
    this.release();
    if (this.#pfs || !await this.#look((volume) => this.#isMissing(volume))) return;
    const { create, confirm } = this.#options;
    if (!create && !confirm) throw new InputError(`PFS slave ${this.name} does not exist`);
    if (!create && !await confirm?.(this.name)) {
      throw new InputError(`${this.name} was not created`);
    }
    const { location } = this.#at;
    await this.#change((volume) => {
      if (!this.#isMissing(volume)) return;
      const settings = { slave: true, sharedUuid: decodeUuid(shared_uuid) };
      const images = new OpenImage(volume, this.#options);
      if (this.#namesPfs) createPfs(volume.inodes, { ...settings, label: location.pfs });
      else createPfs(volume.inodes, settings, placeAt(images, location));
    });
  }

  write<T>(body: (inodes: Inodes, pfs: Pfs) => Promise<T>): Promise<T> {
    return this.#change((volume) => body(volume.inodes, this.#find(volume)));
  }

  /** Whether the location is `IMAGE@NAME`, and not the path of a link to the PFS. */
  get #namesPfs(): boolean {
    const { pfs, path } = this.#at.location;
    return pfs !== undefined && /^\/+$/.test(path);
  }

  #isMissing(volume: HammerVolume): boolean {
    const { location } = this.#at;
    const images = new OpenImage(volume, this.#options);
    this.#at.check(volume);
    try {
      pfsAt(images, location);
      return false;
    } catch (error) {
      if (!hasCode(error, "ENOENT")) throw error;
      if (this.#namesPfs && !parseSuffix(`@@${location.pfs}`)) return true;
      const { fs, directory, name } = placeAt(images, location);
      if (name === "" || parseSuffix(name) || fs.lookup(directory, name)) throw error;
      return true;
    }
  }

  #find(volume: HammerVolume): Pfs {
    if (this.#pfs) return refreshed(volume.inodes, this.#pfs);
    this.#at.check(volume);
    const { pfs } = pfsAt(new OpenImage(volume, this.#options), this.#at.location);
    return getPfs(volume.inodes, pfs);
  }

  #mounted(): HammerVolume {
    return hammerAt(new Images(this.#options), this.#at.location);
  }

  async #look<T>(action: (volume: HammerVolume) => T): Promise<T> {
    const named = (volume: HammerVolume): T => about(this.name, () => action(volume));
    return this.#image ? await this.#image.read(named) : named(this.#mounted());
  }

  /** Waits a while for an image that another process has locked. */
  async #change<T>(body: (volume: HammerVolume) => T | Promise<T>): Promise<T> {
    const { location } = this.#at;
    this.release();
    for (const end = performance.now() + LOCK_WAIT_MS;; await this.#clock.sleep(LOCK_POLL_MS)) {
      let isOpen = false;
      try {
        return await withImages(this.#options, (images) => {
          images.allowWriting(location);
          const volume = hammerAt(images, location);
          isOpen = true;
          volume.inodes.txn.checkWritable();
          return body(volume);
        });
      } catch (error) {
        if (!isOpen && hasCode(error, "EBUSY") && performance.now() < end) continue;
        if (error instanceof FsError && error.code !== "EPIPE") error.path ??= this.name;
        throw error;
      }
    }
  }
}
