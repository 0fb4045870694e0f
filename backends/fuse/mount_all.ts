/** Mounts the LOCAL PFS of every HAMMER2 device, as DragonFly does when it starts. */
import type { BlockDevice } from "../../core/device/device.ts";
import { findVolumes } from "../../core/disk/find.ts";
import { formatNamed } from "../../core/formats.ts";
import { HammerfsError } from "../../core/fs/errors.ts";
import { decodeName, joinPath, splitPath } from "../../core/fs/names.ts";
import { openDevice } from "../devices/open_device.ts";
import { host } from "../host/host.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { closing } from "../host/system.ts";
import type { AccessOptions } from "../images/access.ts";
import { withImages } from "../images/images.ts";
import { parseUnmounted } from "../images/location.ts";
import { partitionOf } from "../images/volumes.ts";
import { mountOn } from "./mounted.ts";
import { parseMountOptions } from "./options.ts";
import { resolveMount } from "./mount_spec.ts";
import { startServer } from "./serve.ts";

/** The options of `mountAll`. */
export interface MountAllOptions extends AccessOptions {
  /** The devices or images to mount. Default: each HAMMER2 device in /proc/partitions. */
  devices?: readonly string[];
  /** The directory in which the mount points are made. Default: /var/hammer2. */
  under?: string;
  /** Hears of each mount before it is made. */
  onMount?: (device: string, mountPoint: string) => void;
}

/**
 * Mounts the PFS named LOCAL of each device on `LOCAL.NAME`, where NAME is that of the device. One
 * that holds no HAMMER2 file system, or is mounted there already, is passed over. It needs Deno.
 */
export async function mountAll(options: MountAllOptions = {}): Promise<void> {
  mountLibc();
  const { makeDirectories } = await import("../images/extract_image.ts");
  const { devices = hostDevices().filter(startsAsHammer2), under = "/var/hammer2" } = options;
  await withImages(options, (images) =>
    images.each(devices, async (text) => {
      const location = { ...parseUnmounted(text), pfs: "LOCAL" };
      const [device] = location.volumes;
      const directory = joinPath(under, `LOCAL.${splitPath(device)[1]}`);
      if (mountOn(directory) || !holdsHammer2(device, options)) return;
      makeDirectories(directory);
      const spec = resolveMount(location, directory, parseMountOptions([]), options);
      options.onMount?.(text, directory);
      await startServer(spec, options);
    }));
}

/** Disks and their partitions alike, so a search need not read partition tables. */
function hostDevices(): string[] {
  const rows = decodeName(host.readFile("/proc/partitions")).matchAll(/^ *\d+ +\d+ +\d+ (\S+)$/gm);
  return [...rows].map(([, name]) => `/dev/${name}`);
}

function startsAsHammer2(path: string): boolean {
  try {
    return closing(openDevice(path, { readOnly: true }), isHammer2);
  } catch (error) {
    // A drive without a medium, or one that is closed to this user.
    if (error instanceof HammerfsError) return false;
    throw error;
  }
}

function holdsHammer2(path: string, options: AccessOptions): boolean {
  return closing(
    openDevice(path, { readOnly: true }),
    (disk) => findVolumes([disk], { partition: [partitionOf(path, options)] }).some(isHammer2),
  );
}

function isHammer2(device: BlockDevice): boolean {
  return formatNamed("hammer2").recognizes(device);
}
