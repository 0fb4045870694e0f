/**
 * Checks the names of one pseudo file system (PFS): that entries and inodes agree, and that every
 * inode can be reached from the root.
 */
import { DeviceError } from "../../fs/errors.ts";
import { decodeName, joinPath } from "../../fs/names.ts";
import { highOf, lowOf } from "../ondisk/key.ts";
import {
  type Element,
  EntryData,
  INLINE_TARGET_BYTES,
  Localize,
  OBJECT_TYPE,
  ROOT_OBJECT,
} from "../ondisk/layout.ts";
import type { Context } from "./context.ts";
import type { Place } from "./findings.ts";
import { NONE, type Objects, State } from "./objects.ts";
import { Rows } from "./rows.ts";

/** The boundaries of a subtree that cannot be read. Either may be the end of the tree. */
export type LostRange = readonly [Element | undefined, Element | undefined];

/** Names stay on the medium, and are read again only to be shown or compared. */
const [HOLDER, TARGET, ADDRESS, TRAITS, WIDTH] = [0, 1, 3, 5, 6];
const [TYPE_SHIFT, IS_PRESENT] = [8, 1 << 16];
/** A longer path is shown by its end. */
const MAX_SHOWN_LEVELS = 512;

export class NameCheck {
  readonly #context: Context;
  readonly #pfs: number;
  readonly #objects: Objects;
  readonly #isSlave: boolean;
  readonly #entries = new Rows(WIDTH);
  /** For some objects that have no inode at all, an entry that names them. */
  readonly #dangling = new Map<bigint, number>();
  /** The latest run of present entries with one hash. Its names are read once it has a second. */
  readonly #run = { holder: NONE, hash: 0, first: NONE, names: new Set<string>() };
  #root = NONE;

  constructor(context: Context, pfs: number, objects: Objects, isSlave: boolean) {
    this.#context = context;
    this.#pfs = pfs;
    this.#objects = objects;
    this.#isSlave = isSlave;
  }

  /** Returns the entry's row. `data` starts with its `EntryData`. */
  addEntry(
    record: Element,
    holder: number,
    isPresent: boolean,
    address: number,
    data: DataView,
  ): number {
    const entries = this.#entries;
    const entry = entries.add();
    entries.set(entry, HOLDER, holder);
    entries.setFrom(entry, TARGET, data, EntryData.OFFSET.obj_id);
    entries.setWide(entry, ADDRESS, address + EntryData.SIZE);
    const length = record.data_len - EntryData.SIZE;
    entries.set(
      entry,
      TRAITS,
      length | record.obj_type << TYPE_SHIFT | (isPresent ? IS_PRESENT : 0),
    );
    return entry;
  }

  /** Whether an earlier entry has the same name. Give it each present entry, in order. */
  isRepeated(entry: number, holder: number, hash: number): boolean {
    const run = this.#run;
    if (holder !== run.holder || hash !== run.hash) {
      run.holder = holder;
      run.hash = hash;
      run.first = entry;
      if (run.names.size > 0) run.names.clear();
      return false;
    }
    if (run.names.size === 0) run.names.add(this.#nameOf(run.first));
    return run.names.size === run.names.add(this.#nameOf(entry)).size;
  }

  /**
   * Reports that something which should exist does not. A slave is in that state whenever a file
   * without history changed on the master during a transfer, until the next one.
   */
  missing(kind: string, message: string, place: Place): void {
    this.#context.findings.add(this.#isSlave ? "warning" : "error", kind, message, place);
  }

  /** As `missing`, for what a crash of DragonFly's kernel can also leave out on a master. */
  #unfinished(kind: string, message: string, place: Place): void {
    const { findings } = this.#context;
    if (this.#isSlave) findings.warn(kind, message, place);
    else findings.unfinished(kind, message, place);
  }

  finish(name: string, lost: readonly LostRange[], needsRoot: boolean): void {
    const [objects, entries] = [this.#objects, this.#entries];
    this.#root = objects.find(0, ROOT_OBJECT);
    const strays: number[] = [];
    for (let entry = 0; entry < entries.length; entry++) {
      const row = this.#targetOf(entry);
      const isPresent = (entries.get(entry, TRAITS) & IS_PRESENT) !== 0;
      if (row !== NONE && row !== this.#root) objects.addReference(row, entry, isPresent);
      if (isPresent && this.#entryProblem(entry, row)) strays.push(entry);
    }
    for (const entry of strays) this.#reportEntry(entry);
    let present = 0;
    for (let row = 0; row < objects.length; row++) {
      if (objects.state(row) & State.PRESENT) present++;
      if (objects.state(row) & State.SOUND) this.#checkObject(row);
    }
    if (needsRoot) this.#checkRoot(present);
    this.#checkForLoops();
    for (const range of lost) this.#reportLost(range);
    this.#context.findings.resolve(this.#pfs, name, (id) => {
      const [row, entry] = [objects.find(highOf(id), lowOf(id)), this.#dangling.get(id)];
      if (row === NONE) return entry === undefined ? undefined : this.#pathVia(entry);
      if (row === this.#root) return "/";
      return objects.via(row) === NONE ? undefined : this.#pathVia(objects.via(row));
    });
  }

  #targetOf(entry: number): number {
    return this.#objects.find(
      this.#entries.get(entry, TARGET),
      this.#entries.get(entry, TARGET + 1),
    );
  }

  #entryProblem(
    entry: number,
    row: number,
  ): "is missing" | "is the root" | "has another type" | "" {
    if (row === NONE || !(this.#objects.state(row) & State.PRESENT)) return "is missing";
    if (row === this.#root) return "is the root";
    const type = this.#entries.get(entry, TRAITS) >> TYPE_SHIFT & 0xff;
    return type === this.#objects.type(row) ? "" : "has another type";
  }

  #reportEntry(entry: number): void {
    const { findings } = this.#context;
    const id = this.#entries.getId(entry, TARGET);
    const problem = this.#entryProblem(entry, this.#targetOf(entry));
    if (!findings.isFull) this.#dangling.set(id, entry);
    const place = { pfs: this.#pfs, path: findings.isFull ? "" : this.#pathVia(entry) };
    const message = `the entry refers to inode ${id}, which ${problem}`;
    if (problem === "is missing") this.#unfinished("entry", message, place);
    else findings.error("entry", message, place);
  }

  #placeOf(row: number): Place {
    return { pfs: this.#pfs, object: this.#objects.id(row) };
  }

  #checkRoot(present: number): void {
    const [objects, root, { findings }] = [this.#objects, this.#root, this.#context];
    const place = { pfs: this.#pfs, path: "/" };
    if (root !== NONE && objects.state(root) & State.PRESENT) {
      if (objects.type(root) === OBJECT_TYPE.directory) return;
      findings.error("root", "is no directory", place);
    } else if (present > 0 || this.#pfs === 0) this.missing("root", "has no inode", place);
    else if (!this.#isSlave) findings.warn("root", "has not been made yet", place);
  }

  #checkObject(row: number): void {
    const [objects, { findings }] = [this.#objects, this.#context];
    const [type, links] = [objects.type(row), objects.links(row)];
    const references = row === this.#root ? 1 : objects.references(row);
    const isDirectory = type === OBJECT_TYPE.directory;
    if (references === 0 && links === 0) {
      // It may have lost some of its records already.
      return findings.warn(
        "orphan",
        "was unlinked while open, and never removed",
        this.#placeOf(row),
      );
    }
    if (references === 0) this.missing("orphan", "has no name", this.#placeOf(row));
    else if (links !== references || (isDirectory && links !== 1)) {
      const problem = `has ${links} links and ${references} entries`;
      // A directory that was being renamed can have both its names, and then has a link for each.
      const isDamage = isDirectory ? links !== references : links <= 0;
      if (isDamage) this.missing("link-count", problem, this.#placeOf(row));
      else this.#unfinished("link-count", problem, this.#placeOf(row));
    } else if (isDirectory && this.#holderOf(row) !== NONE) {
      const parent = objects.parent(row);
      if (parent === objects.id(this.#holderOf(row))) return;
      this.#unfinished(
        "parent",
        `has parent ${parent}, which is not its directory`,
        this.#placeOf(row),
      );
    }
    const isLong = type === OBJECT_TYPE.symlink && objects.size(row) > INLINE_TARGET_BYTES;
    if (isLong && !(objects.state(row) & State.HAS_TARGET)) {
      this.#unfinished("symlink", "has no target", this.#placeOf(row));
    }
  }

  /** Directories that hold each other have all their links, and still cannot be reached. */
  #checkForLoops(): void {
    const objects = this.#objects;
    const firstWalk = new Int32Array(objects.length);
    for (let start = 0; start < firstWalk.length; start++) {
      let row = start;
      for (; row !== NONE && firstWalk[row] === 0; row = this.#holderOf(row)) {
        firstWalk[row] = start + 1;
      }
      if (row === NONE || firstWalk[row] !== start + 1) continue;
      this.#context.findings.error("parent", "is a directory inside itself", this.#placeOf(row));
    }
  }

  /** Lost inodes show as entries that lead nowhere, but lost data would pass for holes. */
  #reportLost([left, right]: LostRange): void {
    const [objects, { findings }] = [this.#objects, this.#context];
    const misc = this.#pfs * 0x1_0000 + Localize.MISC;
    if ((left && left.localization > misc) || (right && right.localization < misc)) return;
    const from = left?.localization === misc ? left.obj_id : undefined;
    const to = right?.localization === misc ? right.obj_id : undefined;
    let row = from === undefined ? 0 : objects.firstFrom(highOf(from), lowOf(from));
    for (; row < objects.length && !findings.isFull; row++) {
      if (to !== undefined && objects.id(row) > to) return;
      const isFile = objects.state(row) & State.SOUND && objects.type(row) === OBJECT_TYPE.file;
      if (!isFile || objects.size(row) === 0) continue;
      findings.error("node", "may have data below a node that is lost", this.#placeOf(row));
    }
  }

  /** The directory that holds it at present. */
  #holderOf(row: number): number {
    if (this.#objects.references(row) === 0) return NONE;
    return this.#entries.get(this.#objects.via(row), HOLDER);
  }

  #nameOf(entry: number): string {
    const { cache } = this.#context;
    const length = this.#entries.get(entry, TRAITS) & 0xff;
    try {
      const at = cache.locate(this.#entries.getWide(entry, ADDRESS), length);
      return decodeName(cache.slab.bytes, at, at + length);
    } catch (error) {
      if (error instanceof DeviceError) return `<entry ${entry}>`;
      throw error;
    }
  }

  #pathVia(entry: number): string {
    const objects = this.#objects;
    const seen = new Set<number>();
    for (let path = "";;) {
      path = joinPath(this.#nameOf(entry), path);
      const holder = this.#entries.get(entry, HOLDER);
      if (holder === NONE) return `<lost directory>/${path}`;
      if (holder === this.#root) return `/${path}`;
      entry = objects.via(holder);
      if (entry === NONE || seen.has(holder) || seen.add(holder).size > MAX_SHOWN_LEVELS) {
        return `<inode ${objects.id(holder)}>/${path}`;
      }
    }
  }
}
