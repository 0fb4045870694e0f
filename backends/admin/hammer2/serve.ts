/**
 * Runs the cluster service for locations, which may be mounts, and for disks given by their paths.
 */
import type { BlockDevice } from "../../../core/device/device.ts";
import { InputError } from "../../../core/fs/errors.ts";
import { DEFAULT_HOST, isRemoteDisk } from "../../cluster/address.ts";
import { configDirectory } from "../../cluster/config.ts";
import type { ImageExport } from "../../cluster/served_image.ts";
import type { ServiceOptions } from "../../cluster/service.ts";
import { host } from "../../host/host.ts";
import { splitHostPath } from "../../host/staging.ts";
import { type AccessOptions, hostPath, type Location } from "../../images/access.ts";
import { type Images, withImages } from "../../images/images.ts";
import { operate } from "../../images/operate.ts";
import { openWholeDevices, partitionOf } from "../../images/volumes.ts";
import { Target } from "./targets.ts";

/** An image file or a device that other nodes reach as `xdisk://HOST/NAME`. */
export interface DiskExport {
  /** Its host path. */
  path: string;
  /** Default: the last part of the path. */
  name?: string;
  /** Whether other nodes can only read it. */
  readOnly?: boolean;
}

/** Reads `[NAME=]PATH`. A text that is the path of an existing file is taken whole. */
export function parseDiskExport(text: string): DiskExport {
  const [, name, path = text] = host.stat(text) ? [] : /^([^=/]*)=(.*)$/s.exec(text) ?? [];
  return { name, path };
}

/** The options of `serve`. */
export interface ServeOptions
  extends Omit<ServiceOptions, "images" | "disks" | "relay">, AccessOptions {
  /** The disks to export. */
  disks?: readonly DiskExport[];
  /**
   * Serve only each location's own PFS, relay nothing, and listen only if `listen` is given. With
   * neither `listen` nor `connect`, a leaf links to the service on this machine.
   */
  leaf?: boolean;
  /** Stops the service. */
  signal?: AbortSignal;
  /** Called once the service runs, with the `HOST:PORT` that it listens on, if any. */
  onStart?: (address: string | undefined) => void;
}

/**
 * Serves PFSs and disks to other nodes and keeps slaves up to date, until `signal` is aborted or a
 * location's mount ends. An image without a PFS stands for its masters and slaves but LOCAL and
 * snapshots. Unlike `startService`, this can serve a mounted PFS.
 */
export async function serve(
  locations: string | readonly string[],
  given: ServeOptions = {},
): Promise<void> {
  // The default comes from the caller's environment, which a mount's server does not have.
  const options = { ...given, config: configDirectory(given.config) };
  await operate({ name: "hammer2.serve", args: [locations, options] }, async ({ server }) => {
    const { relayedInstead, startService } = await import("../../cluster/service.ts");
    const { leaf = false, interval } = options;
    // The service opens the images itself, for no longer than it needs them.
    const images = await withImages(options, (opened) => {
      const places = [locations].flat().map((text) => opened.locate(text));
      return places.map((place) => exportOf(opened, place, leaf));
    });
    const disks: Record<string, BlockDevice> = Object.create(null);
    try {
      for (const { path, name = splitHostPath(path)[1], readOnly = false } of options.disks ?? []) {
        if (name in disks) throw new InputError(`two disks are named '${name}'; use NAME=DEVICE`);
        if (isRemoteDisk(path)) throw relayedInstead(path);
        [disks[name]] = openWholeDevices([hostPath(path, options)], { ...options, readOnly });
      }
      const config = hostPath(options.config, options);
      const onLog = (line: string, isDetail: boolean): void => {
        try {
          options.onLog?.(line, isDetail);
        } catch {
          // A mount's server cannot reach a caller that has gone, and is about to stop the service.
        }
      };
      const settings = { config, interval, onLog, relay: !leaf, ...linksOf(options) };
      const service = await startService({ images, disks, ...settings });
      try {
        options.onStart?.(service.address);
        await firstAborted([options.signal, server?.signal]);
      } finally {
        await service.close();
      }
    } finally {
      for (const device of Object.values(disks)) device.close();
    }
  });
}

/**
 * A mounted volume is exported as the object that its server has open, and any other by its paths.
 */
function exportOf(images: Images, location: Location, isOnePfs: boolean): ImageExport {
  const { text, volumes, path, mountPoint } = location;
  if (path !== "/") throw new InputError(`${text}: only a whole PFS can be served`);
  const volume = new Target(images, location).volume();
  const isMounted = mountPoint !== undefined;
  const name = isOnePfs || isMounted ? volume.mount(location.pfs).name : location.pfs;
  return {
    image: isMounted ? volume : volumes,
    pfs: name === undefined ? undefined : [name],
    partition: isMounted ? undefined : partitionOf(volumes[0], images.options),
  };
}

function linksOf({ leaf, listen, connect = [] }: ServeOptions): ServiceOptions {
  if (!leaf || listen !== undefined) return { listen, connect };
  return { listen: false, connect: connect.length > 0 ? connect : [DEFAULT_HOST] };
}

function firstAborted(signals: readonly (AbortSignal | undefined)[]): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of signals) {
      if (signal?.aborted) resolve();
      else signal?.addEventListener("abort", () => resolve(), { once: true });
    }
  });
}
