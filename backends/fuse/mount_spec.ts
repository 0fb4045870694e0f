/** The specification of a mount, with absolute paths so that it means the same to any process. */
import { host, system } from "../host/host.ts";
import { isBelow, mountAt, readMountTable } from "../host/mount_table.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import { partitionOf } from "../images/volumes.ts";
import type { AccessOptions, Location } from "../images/access.ts";
import { canonical, readHostLink, workingDirectory } from "../host/paths.ts";
import type { MountOptions } from "./options.ts";

export interface MountSpec extends MountOptions {
  /** What the mount table is to show. */
  source: string;
  mountPoint: string;
  volumes: string[];
  /** For each volume, the partition that was chosen. */
  partitions: (string | undefined)[];
  /** The directory to show, within its PFS (one of the volume's separate trees). */
  path: string;
  /** Set by the server: whether it shows all of a HAMMER file system, with every PFS. */
  isWhole?: boolean;
  /** The format that it must have. */
  type?: FormatName;
}

function realPathOf(path: string): string {
  return canonical(path, (link) => readHostLink(link), workingDirectory);
}

export function resolveMount(
  location: Location,
  directory: string,
  options: MountOptions,
  access: AccessOptions,
): MountSpec {
  if (location.pfs !== undefined && (options.pfs ?? location.pfs) !== location.pfs) {
    throw new InputError(`${location.text} and pfs=${options.pfs} name different PFSs`);
  }
  const mountPoint = checkMountPoint(directory);
  const volumes = location.volumes.map((name) => host.stat(name) ? realPathOf(name) : name);
  const hidden = volumes.find((volume) => isBelow(volume, mountPoint));
  if (hidden) throw new InputError(`a mount on ${directory} would hide its own image, ${hidden}`);
  const { pfs, path } = location;
  return {
    ...options,
    source: `${volumes.join(":")}${pfs === undefined ? "" : `@${pfs}`}${path === "/" ? "" : path}`,
    mountPoint,
    volumes,
    partitions: location.volumes.map((volume) => options.partition ?? partitionOf(volume, access)),
    pfs: pfs ?? options.pfs,
    path,
    readOnly: options.readOnly || (options.asOf ?? options.shared.header) !== undefined,
  };
}

function checkMountPoint(directory: string): string {
  if (directory === "") throw new InputError("the mount point is an empty name");
  const path = realPathOf(directory);
  const there = mountAt(readMountTable(), path);
  if (there?.type && there.mountPoint === path) {
    throw new FsError("EBUSY", `${directory} already has ${there.source} mounted on it`);
  }
  system().cwd.openDirectory(directory, true).close();
  return path;
}
