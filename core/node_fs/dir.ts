/** `fs.Dirent` and `fs.Dir`. */
import type { Buffer } from "node:buffer";
import type { FileType } from "../fs/filesystem.ts";
import { callBack } from "./callbacks.ts";
import { coded } from "./errors.ts";
import { Typed } from "./stats.ts";

export class Dirent extends Typed {
  name: string | Buffer;
  parentPath: string;
  /** Node 20's name for `parentPath`. */
  path: string;
  readonly #type: FileType;

  constructor(name: string | Buffer, type: FileType, parentPath: string) {
    super();
    this.name = name;
    this.parentPath = this.path = parentPath;
    this.#type = type;
  }

  protected is(type: FileType): boolean {
    return type === this.#type;
  }
}

/** The entries that a directory had when it was opened. */
export class Dir {
  readonly path: string;
  #entries: Iterator<Dirent, undefined> | undefined;

  constructor(path: string, entries: readonly Dirent[]) {
    this.path = path;
    this.#entries = entries.values();
  }

  readSync(): Dirent | null {
    return this.#open().next().value ?? null;
  }

  closeSync(): void {
    this.#open();
    this.#entries = undefined;
  }

  read(callback?: unknown): Promise<Dirent | null> | void {
    return eitherWay(callback, () => this.readSync());
  }

  close(callback?: unknown): Promise<void> | void {
    return eitherWay(callback, () => this.closeSync());
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Dirent> {
    try {
      for (let entry; (entry = this.readSync());) yield entry;
    } finally {
      this[Symbol.dispose]();
    }
  }

  [Symbol.dispose](): void {
    this.#entries = undefined;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this[Symbol.dispose]());
  }

  #open(): Iterator<Dirent, undefined> {
    if (this.#entries) return this.#entries;
    throw coded("ERR_DIR_CLOSED", new Error("Directory handle was closed"));
  }
}

function eitherWay<T>(callback: unknown, run: () => T): Promise<T> | void {
  if (callback === undefined) return new Promise((resolve) => resolve(run()));
  callBack(callback, () => [run()]);
}
