/** Walks down host directories without ever leaving the top one. */
import { FsError } from "../../core/fs/errors.ts";
import { isPlainName, joinPath } from "../../core/fs/names.ts";
import { refuseSpecialIn } from "./special_names.ts";
import type { HostDirectory } from "./system.ts";

/** The names in a relative path. Throws for one that could lead anywhere but down. */
export function namesOf(path: string): string[] {
  const names = path === "" ? [] : path.split("/");
  if (names.every(isPlainName)) return names;
  throw new FsError("EINVAL", `'${path}' is not a path inside the target`);
}

/**
 * Reaches the directories below a top one name at a time, never through a symlink. It keeps open
 * those on the way to the last one reached, so that sorted paths open each directory once.
 */
export class DirectoryCursor {
  readonly #top: HostDirectory;
  readonly #trail: { name: string; directory: HostDirectory }[] = [];

  constructor(top: HostDirectory) {
    this.#top = top;
  }

  /** The result is valid until the next call. With `create`, missing directories are made. */
  reach(names: readonly string[], create = false): HostDirectory {
    let shared = 0;
    while (shared < names.length && this.#trail[shared]?.name === names[shared]) shared++;
    this.#leave(shared);
    let directory = this.#trail.at(-1)?.directory ?? this.#top;
    for (const name of names.slice(shared)) {
      refuseSpecialIn(directory, name);
      const type = directory.stat(name)?.type;
      if (type === undefined && create) directory.mkdir(name, 0o777);
      else if (type !== undefined && type !== "directory") {
        throw new FsError("ENOTDIR", `is a ${type}, not a directory`)
          .during("opendir", joinPath(directory.path, name));
      }
      directory = directory.openDirectory(name);
      this.#trail.push({ name, directory });
    }
    return directory;
  }

  /** Closes all but the top. */
  close(): void {
    this.#leave(0);
  }

  #leave(depth: number): void {
    while (this.#trail.length > depth) this.#trail.pop()!.directory.close();
  }
}
