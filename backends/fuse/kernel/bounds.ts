/**
 * Keeps look-ups inside a mount. HAMMER's `@@` names can lead from any directory to any PFS and any
 * moment. A mount of the whole file system allows that, as DragonFly does. Any other mount shows
 * only its own tree, now and as it was, and a mount of the past shows nothing later.
 */
import type { DirectoryEntry, FileSystem } from "../../../core/fs/filesystem.ts";
import { HammerFileSystem } from "../../../core/hammer/filesystem.ts";
import { parseSuffix } from "../../../core/fs/suffix.ts";
import { lookupName } from "../../../core/fs/paths.ts";

/** The object id of the root directory of every PFS. */
const PFS_ROOT_ID = 1n;

/** The top directory of a mount. */
export interface Root {
  fs: FileSystem;
  ino: number;
  /** Whether it is all of a HAMMER file system, with every PFS and every moment. */
  isWhole: boolean;
}

/** Looks a name up in a directory of the mount. What lies outside the mount does not exist. */
export function lookupWithin(
  root: Root,
  directory: number,
  name: string,
): DirectoryEntry | undefined {
  const { fs } = root;
  const suffixed = !root.isWhole && parseSuffix(name);
  if (!suffixed || !(fs instanceof HammerFileSystem)) return lookupName(fs, directory, name);
  const stored = fs.lookupStored(directory, name);
  if (stored) return stored;
  // The directory itself may have been outside the mount at that moment.
  const then = fs.lookup(directory, name.slice(suffixed.stem.length));
  if (!then || !isBelow(fs, then.ino, root.ino)) return undefined;
  const entry = lookupName(fs, directory, name);
  return entry?.type !== "directory" || isBelow(fs, entry.ino, root.ino) ? entry : undefined;
}

/** Whether a directory, at its own moment, was `top` or lay below it, and is no later than `top`. */
function isBelow(fs: HammerFileSystem, directory: number, top: number): boolean {
  const [wanted, { pfs, asOf }] = [fs.identify(top), fs.identify(directory)];
  const isLater = wanted.asOf !== undefined && (asOf === undefined || asOf > wanted.asOf);
  if (pfs !== wanted.pfs || isLater) return false;
  // The parents in a damaged tree may loop.
  for (
    const seen = new Set<number>();
    !seen.has(directory);
    directory = fs.stat(directory).parent
  ) {
    const { objectId } = fs.identify(directory);
    if (objectId === wanted.objectId) return true;
    if (objectId === PFS_ROOT_ID) return false;
    seen.add(directory);
  }
  return false;
}
