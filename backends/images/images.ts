/** The images that one call of a library function has open. */
import type { Steps } from "../../core/base/steps.ts";
import { openVolume } from "../../core/formats.ts";
import { about, FsError, HammerfsError, hasCode } from "../../core/fs/errors.ts";
import type { DirectoryEntry, FileSystem } from "../../core/fs/filesystem.ts";
import { resolveParent, resolvePath } from "../../core/fs/paths.ts";
import type { Volume } from "../../core/fs/volume.ts";
import { mountPfs } from "../cluster/remote.ts";
import { mountsOfVolume } from "../host/mount_table.ts";
import { type AccessOptions, type Location, type MountServer, serverOf } from "./access.ts";
import { parseLocation } from "./location.ts";
import { fileIdentity, openDevices } from "./volumes.ts";

/** How long a call may keep a mount's programs waiting before it lets them have a turn. */
const TURN_MS = 8;

/**
 * Runs `body` in this process. If it returns, the images that it wrote are committed. If it throws,
 * their uncommitted changes are dropped. A mounted volume stays open, and nothing in it is dropped.
 */
export async function withImages<T>(
  options: AccessOptions,
  body: (images: Images) => T | Promise<T>,
): Promise<T> {
  const images = new Images(options);
  try {
    const result = await body(images);
    images.close();
    return result;
  } finally {
    images.abandon();
  }
}

/** Opens each image once, on first use, however its locations spell it. */
export class Images {
  readonly options: AccessOptions;
  /** Present if the call is running in the server of a mount. */
  readonly server: MountServer | undefined;
  readonly #writable = new Set<string>();
  readonly #open = new Map<string, { name: string; volume: Volume }>();
  /** The server's own volume, once it has been used for writing. */
  #mounted: Volume | undefined;

  constructor(options: AccessOptions) {
    this.options = options;
    this.server = serverOf(options);
  }

  /** Reads a location. To write to an image, say so before any of its locations is opened. */
  locate(text: string, access: "read" | "write" = "read"): Location {
    const location = parseLocation(text, this.options);
    if (access === "write") this.allowWriting(location);
    return location;
  }

  allowWriting(location: Location): void {
    this.#writable.add(identity(location));
  }

  volume(location: Location): Volume {
    const { server } = this;
    const key = identity(location);
    const writable = this.#writable.has(key);
    const isMounted = location.mountPoint !== undefined;
    if (server && (isMounted || (!writable && server.holds(location.volumes)))) {
      const volume = about(location.text, () => server.open(location, writable));
      if (writable) this.#mounted = volume;
      return volume;
    }
    return this.#open.get(key)?.volume ?? this.#openVolume(key, location, !writable);
  }

  mount(location: Location): FileSystem {
    const volume = this.volume(location);
    return about(location.text, () => mountPfs(volume, location.pfs));
  }

  /** The file that a location names. An error names the location as it was given. */
  resolve(
    location: Location,
    options: { follow?: boolean } = {},
  ): DirectoryEntry & { fs: FileSystem } {
    const place = options.follow === false ? location : this.followInMount(location);
    const fs = this.mount(place);
    return { fs, ...asGiven(place, () => resolvePath(fs, place.path, options)) };
  }

  /** The directory and the name of an entry that need not exist. */
  resolveParent(location: Location): { fs: FileSystem; directory: number; name: string } {
    const fs = this.mount(location);
    return { fs, ...asGiven(location, () => resolveParent(fs, location.path)) };
  }

  /** In a mount, follows a last symlink as the host would. The engine knows no mount points. */
  followInMount(location: Location): Location {
    const { text, path, mountPoint } = location;
    // A location that was derived from another no longer matches its text, and is left as it is.
    if (mountPoint === undefined || this.server?.locate(text)?.path !== path) return location;
    const followed = this.server.locate(text, true);
    if (followed) return followed;
    throw new FsError("EXDEV", "is a symlink that leads out of the mount").during("open", text);
  }

  /** Gives an error to `onError` so that the work can go on, or throws it if it cannot. */
  report(error: unknown, subject?: string): void {
    const { onError } = this.options;
    if (!onError || !(error instanceof HammerfsError) || hasCode(error, "EPIPE")) throw error;
    onError(error, subject);
  }

  /** Acts on each item in turn, and returns the results of those that did not fail. */
  async each<T>(items: readonly string[], action: (item: string) => T | Promise<T>): Promise<T[]> {
    const results: T[] = [];
    for (const item of items) {
      try {
        results.push(await action(item));
      } catch (error) {
        this.report(error, item);
      }
    }
    return results;
  }

  /** In a server, lets programs use the mount, and waits for a caller that is slow to read. */
  async pause(): Promise<void> {
    await this.server?.pause();
  }

  /** Runs a long operation. On a mount, programs get their answers between its steps. */
  async runSteps<Result>(steps: Steps<Result>): Promise<Result> {
    try {
      for (let due = performance.now() + TURN_MS;;) {
        const step = steps.next();
        if (step.done) return step.value;
        if (performance.now() < due) continue;
        await this.pause();
        due = performance.now() + TURN_MS;
      }
    } finally {
      steps.return(undefined as never);
    }
  }

  /** Commits what was written, and closes every image. */
  close(): void {
    this.#mounted?.commit();
    for (const [key, { name, volume }] of this.#open) {
      about(name, () => volume.close());
      this.#open.delete(key);
    }
  }

  /** Closes every image without a commit. */
  abandon(): void {
    for (const { volume } of this.#open.values()) volume.abandon();
    this.#open.clear();
  }

  #openVolume(key: string, location: Location, readOnly: boolean): Volume {
    const { dedup, alwaysCompress, header, onWarning } = this.options;
    const options = { dedup, alwaysCompress, header, onWarning, readOnly };
    const name = location.volumes.join(":");
    const devices = openDevices(location.volumes, { ...this.options, readOnly });
    try {
      const volume = about(name, () => openVolume(devices, options));
      this.#open.set(key, { name, volume });
      for (const warning of volume.warnings) onWarning?.(warning);
      if (readOnly) warnIfChanging(location, this.options);
      return volume;
    } catch (error) {
      for (const device of devices) device.close();
      throw error;
    }
  }
}

/** Warns that an image which is being read from outside is mounted for writing. */
export function warnIfChanging({ volumes: [path] }: Location, options: AccessOptions): void {
  const mount = mountsOfVolume(path).find(({ options }) => options.includes("rw"));
  if (!mount) return;
  options.onWarning?.(`${path} is mounted on ${mount.mountPoint}, and may change as it is read`);
}

function identity({ volumes, mountPoint }: Location): string {
  if (mountPoint !== undefined) return "mounted";
  return volumes.map(fileIdentity).sort().join("\0");
}

function asGiven<T>(location: Location, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof FsError) error.path = location.text;
    throw error;
  }
}
