/** What cp, mv and ln share: `SOURCE TARGET`, or `SOURCE... DIRECTORY`. */
import { host } from "../../backends/host/host.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { splitPath } from "../../core/fs/names.ts";
import { findPath } from "../../core/fs/paths.ts";
import { refuseSpecialNames } from "../../core/tree/special_names.ts";
import type { Call } from "../framework/command.ts";
import { followInMount, type Images } from "../images.ts";
import { asLocation, type Location } from "../location.ts";
import { about } from "../framework/output.ts";

/** Whether the sources go into the last operand, rather than take its name. */
export function goInto(call: Call, isDirectory: boolean): boolean {
  const several = call.operands.length > 2;
  if (call.has("no-target-directory")) {
    if (several) throw new InputError("-T takes exactly one source");
    return false;
  }
  if (several && !isDirectory) throw new FsError("ENOTDIR").during("stat", call.operands.at(-1));
  return isDirectory;
}

export function isDirectoryAt(fs: FileSystem, { text, path }: Location, follow = true): boolean {
  try {
    return about(text, () => findPath(fs, path, { follow }))?.type === "directory";
  } catch (error) {
    // A symlink that leads nowhere can still be replaced.
    if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) return false;
    throw error;
  }
}

/** For mv and ln: whether the sources go into the target, and its path in the PFS. */
export function placeOf(
  call: Call,
  fs: FileSystem,
  target: Location,
  follow = true,
): { into: boolean; path: string } {
  const follows = follow && !call.has("no-target-directory");
  const followed = follows ? followInMount(target) : target;
  const into = goInto(call, isDirectoryAt(fs, followed, follows));
  return { into, path: (into ? followed : target).path };
}

/** The name that a source gets in a directory. A root, `.` and `..` have none, and merge with it. */
export function lastName(path: string): string {
  const [, name] = splitPath(path.replace(/\/+$/, ""));
  return name === "." || name === ".." ? "" : name;
}

/** `lastName`, for a directory in an image. It is only ever a name there. */
export function nameIn(fs: FileSystem, path: string): string {
  const name = lastName(path);
  refuseSpecialNames(fs, name);
  return name;
}

/** The path of a location that must be in the same PFS as the target. */
export function pathWithin(images: Images, fs: FileSystem, text: string, advice: string): string {
  const location = asLocation(text);
  if (location && images.mount(location) === fs) return location.path;
  if (!location && !host.lstat(text)) throw new FsError("ENOENT").during("stat", text);
  throw new FsError("EXDEV", `is not in the same image and PFS as the target; ${advice}`)
    .during("stat", text);
}
