/** Removes a directory with all that it holds: for rm, for node:fs, and to make way for a file. */
import { CorruptionError, type FsError, hasCode } from "./errors.ts";
import type { DirectoryEntry, FileSystem } from "./filesystem.ts";
import { checkPathLimits } from "./limits.ts";
import { compareNames, joinPath } from "./names.ts";
import { statIfPresent } from "./damage.ts";

export interface RemovalOptions {
  /** Remove a directory and all that it holds. */
  recursive?: boolean;
  /** Here and below, a path is relative to the one given, which is "". */
  onRemoved?: (path: string) => void;
  /** Told of each file that is protected or damaged; the rest still go. Default: throw. */
  onFailure?: (error: FsError, path: string) => void;
}

interface Target extends DirectoryEntry {
  directory: number;
  path: string;
  parent?: Target;
  /** It cannot be removed, or holds something that cannot. */
  stays?: boolean;
}

/** Yields a tree in the order of removal: each entry after its children. It does not recurse. */
export function* childrenFirst<Entry>(
  top: Entry,
  childrenOf: (entry: Entry) => readonly Entry[],
): Generator<Entry> {
  const levels = [{ entry: top, children: childrenOf(top), next: 0 }];
  for (let level; (level = levels.at(-1));) {
    if (level.next < level.children.length) {
      const entry = level.children[level.next++];
      levels.push({ entry, children: childrenOf(entry), next: 0 });
    } else {
      levels.pop();
      yield level.entry;
    }
  }
}

/** Removes an entry through `remover`: an `Access`, which honours file flags, or `fs` itself. */
export function removeEntry(
  fs: FileSystem,
  remover: Pick<FileSystem, "unlink" | "rmdir">,
  top: DirectoryEntry & { directory: number },
  { recursive, onRemoved, onFailure }: RemovalOptions,
): void {
  const attempt = <T>(target: Target, action: () => T): T | undefined => {
    try {
      return action();
    } catch (error) {
      if (!onFailure || !(hasCode(error, "EPERM") || error instanceof CorruptionError)) throw error;
      onFailure(error, target.path);
      target.stays = true;
      return undefined;
    }
  };
  // Entering each directory only once bounds the walk of a damaged tree.
  const entered = new Set<number>();
  const childrenOf = (parent: Target): Target[] => {
    const { directory, ino, type, path } = parent;
    if (type !== "directory" || !recursive || entered.has(ino)) return [];
    entered.add(ino);
    checkPathLimits(path);
    const stat = statIfPresent(fs, ino);
    if (!stat) return [];
    // A damaged entry must not lead the removal out of the tree that was named.
    if (stat.parent !== directory) {
      throw new CorruptionError("the directory does not belong where it is named");
    }
    return [...fs.readdir(ino)].sort((a, b) => compareNames(a.name, b.name))
      .map((child) => ({ ...child, directory: ino, path: joinPath(path, child.name), parent }));
  };
  const list = (target: Target): Target[] => attempt(target, () => childrenOf(target)) ?? [];
  for (const target of childrenFirst<Target>({ ...top, path: "" }, list)) {
    const { directory, name, type, path, parent } = target;
    attempt(target, () => {
      if (target.stays) return;
      remover[type === "directory" ? "rmdir" : "unlink"](directory, name);
    });
    if (!target.stays) onRemoved?.(path);
    else if (parent) parent.stays = true;
  }
}
