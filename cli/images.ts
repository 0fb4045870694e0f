/** Opens what locations name, and commits or drops the changes when a command ends. */
import { mountPfs } from "../backends/cluster/remote.ts";
import { mountsOfVolume } from "../backends/host/mount_table.ts";
import { FsError } from "../core/fs/errors.ts";
import type { DirectoryEntry, FileSystem } from "../core/fs/filesystem.ts";
import { openVolume } from "../core/formats.ts";
import { resolveParent, resolvePath } from "../core/fs/paths.ts";
import type { Volume, VolumeOptions } from "../core/fs/volume.ts";
import type { Call } from "./framework/command.ts";
import { fileIdentity, openDevices } from "./devices.ts";
import { invocation } from "./invocation.ts";
import type { Location } from "./location.ts";
import { about, warn } from "./framework/output.ts";

/** What `WRITE_OPTIONS` ask for. */
export function volumeOptions(call: Call): VolumeOptions {
  return {
    dedup: !call.has("no-dedup"),
    alwaysCompress: call.has("always-compress"),
    header: call.has("header") ? Number(call.value("header")) : undefined,
    onWarning: (message) => warn(`warning: ${message}`),
  };
}

/**
 * Runs `body` with access to images. Those that `writable` names are opened for writing, and
 * committed if `body` returns; if it throws, what is not committed is dropped. A mounted volume
 * is only borrowed: it stays open, and nothing in it is dropped.
 */
export async function withImages<T>(
  call: Call,
  writable: readonly Location[],
  body: (images: Images) => T | Promise<T>,
): Promise<T> {
  const images = new Images(volumeOptions(call), writable);
  try {
    const result = await body(images);
    images.close();
    return result;
  } finally {
    images.abandon();
  }
}

/** For a command that is about to destroy a PFS. */
export function refuseIfMounted(fs: FileSystem): void {
  const mountPoint = invocation().served?.mountPointOf(fs);
  if (mountPoint !== undefined) {
    throw new FsError("EBUSY", `PFS '${fs.name}' is mounted on ${mountPoint}`);
  }
}

/** The images of one command. However it is spelled, each is opened once, on first use. */
export class Images {
  readonly #options: VolumeOptions;
  readonly #writable: Set<string>;
  readonly #open = new Map<string, { name: string; volume: Volume }>();
  /** The mounted volume, once it has been borrowed for writing. */
  #borrowed: Volume | undefined;

  constructor(options: VolumeOptions, writable: readonly Location[]) {
    this.#options = options;
    this.#writable = new Set(writable.map(identity));
  }

  volume(location: Location): Volume {
    const key = identity(location);
    if (location.mountPoint !== undefined) return this.#borrow(location, this.#writable.has(key));
    if (!this.#writable.has(key) && invocation().served?.holds(location.volumes)) {
      return this.#borrow(location, false);
    }
    const known = this.#open.get(key);
    if (known) return known.volume;
    const name = location.volumes.join(":");
    const readOnly = !this.#writable.has(key);
    const devices = openDevices(location.volumes, readOnly);
    try {
      const volume = about(name, () => openVolume(devices, { ...this.#options, readOnly }));
      this.#open.set(key, { name, volume });
      for (const warning of volume.warnings) warn(`warning: ${warning}`);
      if (readOnly) warnIfChanging(location);
      return volume;
    } catch (error) {
      for (const device of devices) device.close();
      throw error;
    }
  }

  mount(location: Location): FileSystem {
    const volume = this.volume(location);
    return about(location.text, () => mountPfs(volume, location.pfs));
  }

  /** The file that a location names. An error names the location as it was typed. */
  resolve(
    location: Location,
    options: { follow?: boolean } = {},
  ): DirectoryEntry & { fs: FileSystem } {
    if (options.follow !== false) location = followInMount(location);
    const fs = this.mount(location);
    return { fs, ...asTyped(location, () => resolvePath(fs, location.path, options)) };
  }

  /** The directory and the name of an entry that need not exist. */
  resolveParent(location: Location): { fs: FileSystem; directory: number; name: string } {
    const fs = this.mount(location);
    return { fs, ...asTyped(location, () => resolveParent(fs, location.path)) };
  }

  close(): void {
    this.#borrowed?.commit();
    for (const [key, { name, volume }] of this.#open) {
      about(name, () => volume.close());
      this.#open.delete(key);
    }
  }

  abandon(): void {
    for (const { volume } of this.#open.values()) volume.abandon();
    this.#open.clear();
  }

  #borrow(location: Location, writable: boolean): Volume {
    const volume = about(location.text, () => invocation().served!.open(location, writable));
    if (writable) this.#borrowed = volume;
    return volume;
  }
}

/** In a mount, follows a last symlink as the host would: the engine knows nothing of mount points. */
export function followInMount(location: Location): Location {
  if (location.mountPoint === undefined) return location;
  const [{ text, path }, served] = [location, invocation().served!];
  // One that a handler has derived is no longer what its text says.
  if (served.locate(text)?.path !== path) return location;
  const followed = served.locate(text, true);
  if (followed) return followed;
  throw new FsError("EXDEV", "is a symlink that leads out of the mount").during("open", text);
}

export function warnIfChanging({ volumes }: Location): void {
  const mount = mountsOfVolume(volumes[0]).find(({ options }) => options.includes("rw"));
  if (!mount) return;
  warn(`warning: ${volumes[0]} is mounted on ${mount.mountPoint}, and may change as it is read`);
}

function identity({ volumes, mountPoint }: Location): string {
  if (mountPoint !== undefined) return "mounted";
  return volumes.map(fileIdentity).sort().join("\0");
}

function asTyped<T>(location: Location, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof FsError) error.path = location.text;
    throw error;
  }
}
