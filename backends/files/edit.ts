/**
 * Copies, moves, removes and links files and makes directories, by their locations. Each function
 * commits an image once, when all of its operands are done.
 */
import { FsError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { joinPath } from "../../core/fs/names.ts";
import { LossTally, noteUnreadable } from "../../core/tree/losses.ts";
import { refuseSpecialNames } from "../../core/tree/special_names.ts";
import { host } from "../host/host.ts";
import { type AccessOptions, hostPath, type Location } from "../images/access.ts";
import { type Images, withImages } from "../images/images.ts";
import { asLocation } from "../images/location.ts";
import { operate, operateOnEach } from "../images/operate.ts";
import { warnOfLosses } from "../images/reporting.ts";
import type { CopyOptions } from "./copy_sources.ts";
import {
  goesInto,
  isDirectoryAt,
  lastName,
  type TransferOptions,
  type TransferReport,
} from "./target.ts";

/**
 * Copies files as cp does. Each source and the target is a location or a host path, and one of the two
 * must be in an image. A path in a mount counts as a host path. A file is replaced only when its
 * successor is complete. Holes, and hard links within a tree, are kept.
 *
 * ```ts ignore
 * await copy("old.img@nightly/etc", "new.img/", { recursive: true, preserve: true });
 * ```
 */
export async function copy(
  sources: string | readonly string[],
  target: string,
  options: CopyOptions = {},
): Promise<TransferReport> {
  return await (await import("./copy_sources.ts")).copySources([sources].flat(), target, options);
}

/** The options of `move`. */
export interface MoveOptions extends TransferOptions {
  /** Leave existing files alone. */
  keepExisting?: boolean;
  /** Hears of each source that has been moved. */
  onMoved?: (from: string, to: string) => void;
}

/** Moves or renames files as mv does, within one PFS (one tree) of an image that is not mounted. */
export async function move(
  sources: string | readonly string[],
  target: string,
  options: MoveOptions = {},
): Promise<void> {
  const { movePath } = await import("../../core/fs/edit.ts");
  const advice = "use cp -a, then rm";
  const texts = [sources].flat();
  const to = asLocation(target);
  if (!to) throw new FsError("EXDEV", `is not inside an image; ${advice}`).during("rename", target);
  await withImages(options, (images) => {
    images.allowWriting(to);
    const { fs, base, nameFor } = destination(images, texts, to, options);
    for (const text of texts) {
      try {
        const from = pathWithin(images, fs, text, advice);
        const name = nameFor(from);
        if (!movePath(fs, from, joinPath(base, name), !options.keepExisting)) continue;
        options.onMoved?.(text, joinPath(target, name));
      } catch (error) {
        images.report(error, `cannot move ${text} to ${target}`);
      }
    }
  });
}

/** The options of `link`. */
export interface LinkOptions extends TransferOptions {
  /** Make symbolic links. Each source is then the text of a link, and not a location. */
  symbolic?: boolean;
  /** Replace existing files. */
  force?: boolean;
  /** If the target is a symlink to a directory, take it as a file. */
  noDereference?: boolean;
}

/** Makes links as ln does. `target` is the location of the link, or of a directory to hold them. */
export async function link(
  sources: string | readonly string[],
  target: string,
  options: LinkOptions = {},
): Promise<TransferReport> {
  const { symbolic, force, noDereference } = options;
  const texts = [sources].flat();
  const args = [texts, target, options] as const;
  return await operate({ name: "files.link", args, locations: [target] }, async (images) => {
    const { makeHardLink, makeSymlink } = await import("../../core/fs/edit.ts");
    const to = images.locate(target, "write");
    const { fs, base, nameFor } = destination(images, texts, to, options, !noDereference);
    const tally = new LossTally();
    for (const text of texts) {
      try {
        const source = symbolic ? text : pathWithin(images, fs, text, "use cp, or ln -s");
        const path = joinPath(base, nameFor(source));
        (symbolic ? makeSymlink : makeHardLink)(fs, source, path, force);
        if (symbolic) noteUnreadable({ path, target: source, attributes: {} }, tally.listener);
      } catch (error) {
        images.report(error, `cannot link ${target} to ${text}`);
      }
    }
    warnOfLosses(tally.losses, options);
    return { losses: tally.losses };
  });
}

/** The options of `remove`. A file that is protected or damaged is given to `onError`, and stays. */
export interface RemoveOptions extends AccessOptions {
  /** Remove directories and all that they hold. */
  recursive?: boolean;
  /** Remove empty directories. */
  emptyDirectories?: boolean;
  /** Pass over what does not exist. */
  ignoreMissing?: boolean;
  /** Hears the location of each file that has been removed. */
  onRemoved?: (location: string) => void;
}

/** Removes files as rm does. It works on a full image too. */
export async function remove(
  locations: string | readonly string[],
  options: RemoveOptions = {},
): Promise<void> {
  const { recursive, emptyDirectories, ignoreMissing, onRemoved } = options;
  const { removePath } = await import("../../core/fs/edit.ts");
  await editEach("files.remove", locations, options, (images, location) => {
    const below = (path: string): string => joinPath(location.text, path);
    removePath(images.mount(location), location.path, {
      recursive,
      directory: emptyDirectories,
      ignoreMissing,
      onRemoved: onRemoved && ((path) => onRemoved(below(path))),
      onFailure: (error, path) => images.report(error, below(path)),
    });
  });
}

/** The options of `mkdir`. */
export interface MkdirOptions extends AccessOptions {
  /** The permissions. Default: 0o777 less the umask. */
  mode?: number;
  /** Make missing parents, and accept a directory that exists. */
  parents?: boolean;
}

/** Makes directories. Each belongs to the owner of its parent. */
export async function mkdir(
  locations: string | readonly string[],
  options: MkdirOptions = {},
): Promise<void> {
  const { mode, parents } = options;
  const { makeDirectory } = await import("../../core/fs/edit.ts");
  await editEach("files.mkdir", locations, options, (images, location) => {
    // A symlink to a directory counts as one that exists, unless it leads out of a mount.
    if (parents) images.followInMount(location);
    const umask = images.server?.umask ?? host.umask();
    makeDirectory(images.mount(location), location.path, { mode, parents, umask });
  });
}

/** Parses all of an image's locations before it changes any, so that a mistyped one stops them all. */
async function editEach(
  name: string,
  locations: string | readonly string[],
  options: AccessOptions,
  edit: (images: Images, location: Location) => void,
): Promise<void> {
  await operateOnEach({ name, args: [locations, options] }, (images, texts) => {
    for (const location of texts.map((text) => images.locate(text, "write"))) {
      try {
        edit(images, location);
      } catch (error) {
        images.report(error, location.text);
      }
    }
    return [];
  });
}

/** A source goes to `base` joined with `nameFor(source)`, which is "" if `base` is its new name. */
function destination(
  images: Images,
  sources: readonly string[],
  target: Location,
  options: TransferOptions,
  follow = true,
): { fs: FileSystem; base: string; nameFor(source: string): string } {
  const fs = images.mount(target);
  follow &&= !options.noTargetDirectory;
  const followed = follow ? images.followInMount(target) : target;
  const into = goesInto(sources, target.text, isDirectoryAt(fs, followed, follow), options);
  const nameFor = (source: string): string => {
    const name = into ? lastName(source) : "";
    refuseSpecialNames(fs, name);
    return name;
  };
  return { fs, base: (into ? followed : target).path, nameFor };
}

/** The path of a location that must be in `fs`. */
function pathWithin(images: Images, fs: FileSystem, text: string, advice: string): string {
  const location = asLocation(text, images.options);
  if (location && images.mount(location) === fs) return location.path;
  const error = location || host.lstat(hostPath(text, images.options))
    ? new FsError("EXDEV", `is not in the same image and PFS as the target; ${advice}`)
    : new FsError("ENOENT");
  throw error.during("stat", text);
}
