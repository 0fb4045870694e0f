/**
 * An open directory. The kernel asks for entries by position, and often again for the end of the
 * last answer, so that answer is kept: counting from the start would skip entries after a deletion.
 */
import type { DirectoryEntry, FileSystem } from "../../../core/fs/filesystem.ts";
import type { Root } from "./bounds.ts";

export class Listing {
  /** The count of changes to names when the iteration began. */
  startedAt = 0;
  #fs: FileSystem | undefined;
  #iterator!: Iterator<DirectoryEntry>;
  #window: DirectoryEntry[] = [];
  /** The position of the window's first entry. */
  #first = 0;
  /** An iterator that has thrown looks finished, which would pass damage off as the end. */
  #failure: unknown;

  /** Prepares for calls of `at` from `position` on. */
  seek(root: Root, ino: number, position: number, changes: number): void {
    const { fs } = root;
    if (position === 0 || position < this.#first || fs !== this.#fs) {
      this.#fs = fs;
      this.#iterator = entriesOf(root, ino);
      this.#window = [];
      this.#first = 0;
      this.#failure = undefined;
      this.startedAt = changes;
    }
    const passed = this.#window.splice(0, position - this.#first);
    for (this.#first += passed.length; this.#first < position && this.#next();) this.#first++;
  }

  /** Undefined past the end. */
  at(position: number): DirectoryEntry | undefined {
    const index = position - this.#first;
    if (index === this.#window.length) {
      const entry = this.#next();
      if (entry) this.#window.push(entry);
    }
    return this.#window[index];
  }

  #next(): DirectoryEntry | undefined {
    if (this.#failure) throw this.#failure;
    try {
      return this.#iterator.next().value;
    } catch (error) {
      throw this.#failure = error;
    }
  }
}

function* entriesOf({ fs, ino: top }: Root, ino: number): Generator<DirectoryEntry, undefined> {
  yield { name: ".", ino, type: "directory" };
  yield { name: "..", ino: ino === top ? ino : fs.stat(ino).parent, type: "directory" };
  for (const entry of fs.readdir(ino)) if (entry.type !== "whiteout") yield entry;
}
