/** Acts on a HAMMER2 file system as a whole: its space, its volumes and its cluster links. */
import type { CleanupReport, VolumeInfo } from "../../../core/fs/volume.ts";
import type { ClusterLink } from "../../../core/hammer2/api.ts";
import type { AccessOptions } from "../../images/access.ts";
import { type EachOptions, type Located, withEachTarget, withTarget } from "./targets.ts";

/** What `cleanup` did to one file system. */
export interface CleanupResult extends Located, CleanupReport {}

/** The options of `cleanup`. */
export interface CleanupOptions extends EachOptions<CleanupResult> {
  /** The bytes of memory for tracking blocks. Less memory means more passes. */
  memory?: number;
}

/** Frees the blocks that no PFS uses any more. A mount stays in use meanwhile. */
export function cleanup(
  locations: string | readonly string[],
  options: CleanupOptions = {},
): Promise<CleanupResult[]> {
  const args = [locations, options] as const;
  return withEachTarget({ name: "hammer2.cleanup", args }, "write", async (target) => {
    const volume = target.volume();
    const report = await target.images.runSteps(volume.cleanupSteps(options.memory));
    volume.commit();
    return report;
  });
}

/** What `grow` did to one file system. */
export interface GrowReport extends Located {
  /** Whether it grew. */
  grown: boolean;
  /** Its size now, in bytes. */
  size: number;
}

/** Extends each file system to the end of its enlarged file or device. */
export function grow(
  locations: string | readonly string[],
  options: EachOptions<GrowReport> = {},
): Promise<GrowReport[]> {
  return withEachTarget({ name: "hammer2.grow", args: [locations, options] }, "write", (target) => {
    const volume = target.volume();
    target.images.server?.measureDevices();
    return { grown: volume.grow(), size: volume.media.size };
  });
}

/** The volumes of one file system. */
export interface VolumeList extends Located {
  /** The on-disk version. */
  version: number;
  /** The location's PFS, or LOCAL if it names none and there is no default. */
  pfs: string;
  /** The files or devices that hold it. */
  volumes: VolumeInfo["volumes"];
}

/** Lists the volumes of each file system. */
export function listVolumes(
  locations: string | readonly string[],
  options: EachOptions<VolumeList> = {},
): Promise<VolumeList[]> {
  const args = [locations, options] as const;
  return withEachTarget({ name: "hammer2.listVolumes", args }, "read", (target) => {
    const { version, volumes } = target.volume().info();
    return { version, pfs: target.pfsName(), volumes };
  });
}

/** In emergency mode nothing can be added, and deleting may use the reserved space. */
export function setEmergencyMode(
  location: string,
  enabled: boolean,
  options: AccessOptions = {},
): Promise<void> {
  return withTarget(
    { name: "hammer2.setEmergencyMode", args: [location, enabled, options] },
    "write",
    (target) => target.volume().setEmergencyMode(enabled),
  );
}

/** Records the address of a cluster node in the volume header. */
export function addClusterLink(
  location: string,
  address: string,
  options: AccessOptions = {},
): Promise<void> {
  return withTarget(
    { name: "hammer2.addClusterLink", args: [location, address, options] },
    "write",
    (target) => target.volume().connect(address),
  );
}

/** Removes the address of a cluster node from the volume header. */
export function removeClusterLink(
  location: string,
  address: string,
  options: AccessOptions = {},
): Promise<void> {
  return withTarget(
    { name: "hammer2.removeClusterLink", args: [location, address, options] },
    "write",
    (target) => target.volume().disconnect(address),
  );
}

/** The settings that one file system has recorded. */
export interface VolumeStatus extends Located {
  /** The cluster links in its volume header. */
  links: ClusterLink[];
  /** Whether it is in emergency mode. */
  emergencyMode: boolean;
}

/** Gives the cluster links and the emergency mode of each file system. */
export function volumeStatus(
  locations: string | readonly string[],
  options: EachOptions<VolumeStatus> = {},
): Promise<VolumeStatus[]> {
  const args = [locations, options] as const;
  return withEachTarget({ name: "hammer2.volumeStatus", args }, "read", (target) => {
    const volume = target.volume();
    return { links: volume.links(), emergencyMode: volume.emergencyMode };
  });
}
