/** Reports on a HAMMER file system as a whole, and moves it to a later version. */
import { about } from "../../../core/fs/errors.ts";
import * as engine from "../../../core/hammer/admin/volumes.ts";
import {
  type HammerSummary,
  summarize,
  VERSION_NOTES,
} from "../../../core/hammer/inspect/summary.ts";
import { Version } from "../../../core/hammer/ondisk/layout.ts";
import type { AccessOptions } from "../../images/access.ts";
import { operate, operateOnEach } from "../../images/operate.ts";
import { hammerAt } from "./targets.ts";

/** The version of a file system, and the versions that there are. */
export interface VersionReport {
  /** The first version. */
  min: number;
  /** The newest version. */
  max: number;
  /** The version of this file system. */
  current: number;
  /** What each version brought, from the first on. */
  descriptions: readonly string[];
}

/** The volumes, space and PFSs of the file system at each location. */
export function fileSystemInfo(
  locations: string | readonly string[],
  options: AccessOptions = {},
): Promise<HammerSummary[]> {
  return operateOnEach(
    { name: "hammer.fileSystemInfo", args: [locations, options] },
    (images, texts) =>
      images.each(texts, (text) => summarize(hammerAt(images, images.locate(text)))),
  );
}

/** The version of the file system's format. */
export function readVersion(location: string, options: AccessOptions = {}): Promise<VersionReport> {
  return operate({ name: "hammer.readVersion", args: [location, options] }, (images) => ({
    min: Version.FIRST,
    max: Version.NEWEST,
    current: hammerAt(images, images.locate(location)).version,
    descriptions: VERSION_NOTES,
  }));
}

/** Moves a file system to a later version, for good. Returns the version that it had before. */
export function upgradeVersion(
  location: string,
  version: number,
  options: AccessOptions = {},
): Promise<number> {
  return operate(
    { name: "hammer.upgradeVersion", args: [location, version, options] },
    (images) => {
      const { inodes, version: before } = hammerAt(images, images.locate(location, "write"));
      about(location, () => engine.upgradeVersion(inodes, version));
      return before;
    },
  );
}

/** Commits, and returns the TID (transaction id) as of which everything so far can be read. */
export function syncTid(location: string, options: AccessOptions = {}): Promise<bigint> {
  return operate({ name: "hammer.syncTid", args: [location, options] }, (images) => {
    // Only a mount can have changes to commit, so an image is not opened for writing.
    const volume = hammerAt(images, images.locate(location));
    return about(location, () => volume.synctid());
  });
}
