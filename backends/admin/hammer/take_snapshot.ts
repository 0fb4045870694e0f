/**
 * Takes snapshots. A HAMMER snapshot is a TID (transaction id) whose history `prune` keeps, and any
 * path followed by `@@TID` reads it. A symlink to such a path gives the snapshot a name.
 */
import { about, FsError, hasCode } from "../../../core/fs/errors.ts";
import { joinPath } from "../../../core/fs/names.ts";
import { lookupName } from "../../../core/fs/paths.ts";
import * as links from "../../../core/hammer/admin/links.ts";
import * as engine from "../../../core/hammer/admin/snapshots.ts";
import { strftime } from "../../../core/hammer/admin/strftime.ts";
import type { SnapshotInfo } from "../../../core/hammer/api.ts";
import { checkSnapshotsExist } from "../../../core/hammer/engine/pfs.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import { host } from "../../host/host.ts";
import { workingDirectory } from "../../host/paths.ts";
import { type AccessOptions, hostPath, type Location } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { operate } from "../../images/operate.ts";
import { writeHostLink } from "./host_links.ts";
import { directoryAt, hammerAt, isLocation, operateOnPfs, placeAt } from "./targets.ts";

/** The options of every function that takes a snapshot. */
export interface TakeSnapshotOptions extends AccessOptions {
  /** Up to 63 bytes. The snapshot can then also be read as `IMAGE@NOTE`. */
  note?: string;
}

/** The options of `takeLinkedSnapshot`. */
export interface LinkedSnapshotOptions extends TakeSnapshotOptions {
  /** Link to the past of the directory that the link is in, and not to that of the PFS's root. */
  local?: boolean;
}

/** The options of `takeDatedSnapshot`. */
export interface DatedSnapshotOptions extends TakeSnapshotOptions {
  /** The directory to link to. The link may then be on the host. Default: the root of its PFS. */
  of?: string;
}

/** A snapshot that has just been taken. */
export interface NewSnapshot extends SnapshotInfo {
  /** The id of its PFS. */
  pfs: number;
  /** A path that leads to it: its link, if it has one. */
  path: string;
}

/** Takes a snapshot of the PFS that holds a directory, and makes no link. Needs version 3. */
export function takeSnapshot(
  text: string,
  options: TakeSnapshotOptions = {},
): Promise<NewSnapshot> {
  const operation = { name: "hammer.takeSnapshot", args: [text, options] } as const;
  return operateOnPfs(operation, "write", ({ volume: { inodes }, pfs }, images, location) => {
    engine.checkSynced(inodes, pfs);
    directoryAt(images, location);
    const made = engine.takeSnapshot(inodes, pfs, options.note);
    // Straight after a symlink, a TID would name the symlink as it was, which leads to the present.
    const { directory, name, fs } = placeAt(images, location);
    const isPlain = /^[^.@]/.test(name) && lookupName(fs, directory, name)?.type === "directory";
    const slash = isPlain || text.endsWith("/") ? "" : "/";
    return { pfs, ...made, path: `${text}${slash}@@${hex64(made.tid)}` };
  });
}

/**
 * Takes a snapshot of the PFS that holds `link`, and makes that a symlink to it. If `link` is a
 * directory, the symlink is made in it as `snap-YYYYMMDD-HHMM`. Needs version 3.
 */
export function takeLinkedSnapshot(
  link: string,
  options: LinkedSnapshotOptions = {},
): Promise<NewSnapshot> {
  return operate({ name: "hammer.takeLinkedSnapshot", args: [link, options] }, (images) => {
    const location = images.locate(link, "write");
    return about(link, () => {
      const { inodes, version } = hammerAt(images, location);
      checkSnapshotsExist(version);
      const { place, path } = placeForLink(images, location, inodes.txn.now(), false);
      const pfs = pfsOf(place);
      const made = engine.takeSnapshot(inodes, pfs, options.note, (tid) => {
        const target = options.local ? `@@${hex64(tid)}` : links.targetFor(place, pfs, tid);
        links.writeLink(place, target);
      });
      return { pfs, ...made, path };
    });
  });
}

/**
 * Like `takeLinkedSnapshot`, but the `%` fields of `link` are filled in as by `strftime`. It works on
 * every version; before version 3, only the link keeps the snapshot.
 */
export function takeDatedSnapshot(
  link: string,
  options: DatedSnapshotOptions = {},
): Promise<NewSnapshot> {
  const { note, of } = options;
  const [args, locations] = [[link, options] as const, [of ?? link, link]];
  return operate({ name: "hammer.takeDatedSnapshot", args, locations }, (images) => {
    const subject = images.locate(of ?? link, "write");
    const location = of === undefined || isLocation(link, options)
      ? images.locate(link)
      : undefined;
    return about(link, () => {
      const volume = hammerAt(images, subject);
      if (!location) return takeWithHostLink(images, subject, link, note);
      if (images.volume(location) !== volume) {
        throw new FsError("EXDEV", `is in another file system than ${subject.text}`);
      }
      const { place, path } = placeForLink(images, location, volume.inodes.txn.now(), true);
      const top = of === undefined ? undefined : directoryAt(images, subject);
      const [pfs, below] = [pfsOf(top ?? place), top ? links.pathInPfs(top) : ""];
      const made = engine.takeSnapshot(volume.inodes, pfs, note, (tid) => {
        links.writeLink(place, links.targetFor(place, pfs, tid, below));
      });
      return { pfs, ...made, path };
    });
  });
}

/** The link's target is absolute, and starts with the mount point or with the image's volumes. */
function takeWithHostLink(
  images: Images,
  subject: Location,
  link: string,
  note: string | undefined,
): NewSnapshot {
  const [{ inodes }, top] = [hammerAt(images, subject), directoryAt(images, subject)];
  const [pfs, below, now] = [pfsOf(top), links.pathInPfs(top), inodes.txn.now()];
  const path = host.stat(hostPath(link, images.options))?.type === "directory"
    ? joinPath(link, strftime(links.DEFAULT_LINK_NAME, now))
    : strftime(link, now);
  const base = subject.mountPoint ?? subject.volumes.map(absolute).join(":");
  const basePfs = subject.mountPoint === undefined ? 0 : top.fs.identify(top.fs.root).pfs;
  const made = engine.takeSnapshot(inodes, pfs, note, (tid) => {
    const names = [base, pfs === basePfs ? "" : links.pfsSuffix(pfs), below, `@@${hex64(tid)}`];
    writeHostLink(path, names.reduce(joinPath), images.options);
  });
  return { pfs, ...made, path };
}

/** Where a link goes: in the directory that the location names, or else at the location itself. */
function placeForLink(
  images: Images,
  location: Location,
  now: number,
  isFormat: boolean,
): { place: links.LinkPlace; path: string } {
  const { text } = location;
  try {
    const directory = directoryAt(images, location);
    const name = strftime(links.DEFAULT_LINK_NAME, now);
    // An earlier link of this name leads to a directory too, but to one of the past.
    if (links.readLink(placeAt(images, location))) throw new FsError("ENOTDIR");
    return { place: { ...directory, name }, path: joinPath(text, name) };
  } catch (error) {
    if (hasCode(error, "ENOTDIR")) throw new FsError("EEXIST").during("symlink", text);
    if (!hasCode(error, "ENOENT") || location.path.endsWith("/")) throw error;
  }
  if (!isFormat) return { place: placeAt(images, location), path: text };
  // The name of the image is no format, even if it has a percent sign.
  const path = strftime(location.path, now);
  const whole = text.endsWith(location.path)
    ? text.slice(0, -location.path.length) + path
    : strftime(text, now);
  return { place: placeAt(images, { ...location, path }), path: whole };
}

function pfsOf({ fs, directory }: links.Directory): number {
  return fs.identify(directory).pfs;
}

function absolute(path: string): string {
  return path.startsWith("/") ? path : joinPath(workingDirectory(), path);
}
