/**
 * Mounts through FUSE, which need Linux. A process in the background serves each mounted volume.
 *
 * ```ts ignore
 * import { mount, unmount } from "hammerfs/mount";
 *
 * await mount("disk.img", "/mnt");
 * await unmount("/mnt"); // Returns when everything is on the device.
 * ```
 *
 * @module
 */
export { mount, type MountingOptions } from "../backends/fuse/mount.ts";
export { mountAll, type MountAllOptions } from "../backends/fuse/mount_all.ts";
export {
  isInMount,
  listMounts,
  type MountCounters,
  mountCounters,
  mountedFileSystems,
  type MountInfo,
} from "../backends/fuse/mounted.ts";
export { unmount, type UnmountOptions } from "../backends/fuse/unmount.ts";
