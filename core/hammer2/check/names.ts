/** Verifies that a PFS's entries and inodes agree, and that every inode can be reached. */
import { Column } from "../../base/column.ts";
import { decodeName, joinPath } from "../../fs/names.ts";
import { FIRST_INUM, OBJECT_TYPE, ROOT_INUM } from "../ondisk/layout.ts";
import type { Findings } from "./findings.ts";

const UNREADABLE = 0;
const NONE = -1;

export class NameCheck {
  readonly #findings: Findings;
  readonly #pfs: string;
  /** One row an inode. The root comes first and the index follows in order, so they are sorted. */
  readonly #inums = new Column(Float64Array);
  readonly #parents = new Column(Float64Array);
  readonly #links = new Column(Uint32Array);
  readonly #types = new Column(Uint8Array);
  /** One row a directory entry. */
  readonly #holders = new Column(Uint32Array);
  readonly #targets = new Column(Float64Array);
  readonly #entryTypes = new Column(Uint8Array);
  readonly #nameEnds = new Column(Uint32Array);
  readonly #nameBytes = new Column(Uint8Array);
  /** Directories of which some entries could not be read. */
  readonly #incomplete = new Set<number>();
  /** By inode row: the first entry that refers to it. */
  #via = new Int32Array();

  constructor(findings: Findings, pfs: string) {
    this.#findings = findings;
    this.#pfs = pfs;
  }

  /** Returns the inode's row. Without a type, it is one whose block could not be read. */
  addInode(inum: number, type = UNREADABLE, links = 0, parent = 0): number {
    this.#inums.push(inum);
    this.#types.push(type);
    this.#links.push(Math.min(links, 0xffff_ffff));
    this.#parents.push(parent);
    if (type === UNREADABLE) this.#incomplete.add(inum);
    return this.#inums.length - 1;
  }

  addEntry(directoryRow: number, name: Uint8Array, inum: number, type: number): void {
    this.#holders.push(directoryRow);
    this.#targets.push(inum);
    this.#entryTypes.push(type);
    this.#nameBytes.append(name);
    this.#nameEnds.push(this.#nameBytes.length);
  }

  markIncomplete(directory: number): void {
    this.#incomplete.add(directory);
  }

  finish(): void {
    const references = new Uint32Array(this.#inums.length);
    const strays: number[] = [];
    this.#via = new Int32Array(this.#inums.length).fill(NONE);
    for (let entry = 0; entry < this.#targets.length; entry++) {
      const row = this.#rowOf(this.#targets.values[entry]);
      if (row > 0 && references[row]++ === 0) this.#via[row] = entry;
      const type = this.#types.values[row];
      if (row <= 0 || (type !== UNREADABLE && type !== this.#entryTypes.values[entry])) {
        strays.push(entry);
      }
    }
    // An entry that was damaged, and not merely left behind, leaves some inode without a name.
    const isOtherwiseWhole = strays.length > 0 && this.#incomplete.size === 0 &&
      references.every((count, row) => row === 0 || count >= this.#links.values[row]);
    for (const entry of strays) this.#reportStray(entry, isOtherwiseWhole);
    for (let row = 1; row < this.#inums.length; row++) this.#checkLinks(row, references[row]);
    this.#checkForLoops();
    this.#findings.resolvePaths((inum) => this.#pathOfRow(this.#rowOf(inum)));
  }

  #reportStray(entry: number, isOtherwiseWhole: boolean): void {
    const inum = this.#targets.values[entry];
    const holder = this.#holders.values[entry];
    const problem = inum === ROOT_INUM
      ? "the root directory"
      : `inode ${inum}, which ${this.#rowOf(inum) === NONE ? "is missing" : "has another type"}`;
    const directory = this.#pathOfRow(holder) ?? `<inode ${this.#inums.values[holder]}>`;
    const path = joinPath(directory, this.#nameOf(entry));
    const isLeftBehind = isOtherwiseWhole && inum >= FIRST_INUM && this.#rowOf(inum) === NONE;
    const message = `the entry refers to ${problem}` +
      (isLeftBehind ? ", as a crash of DragonFly can leave it; `hammer2 destroy` removes it" : "");
    this.#findings[isLeftBehind ? "warn" : "error"]("entry", message, { pfs: this.#pfs }, path);
  }

  #checkLinks(row: number, references: number): void {
    const type = this.#types.values[row];
    if (type === UNREADABLE) return;
    const links = this.#links.values[row];
    const parent = this.#parents.values[row];
    const place = { pfs: this.#pfs, inum: this.#inums.values[row] };
    const isDirectory = type === OBJECT_TYPE.directory;
    if (references === 0 && links === 0) {
      this.#findings.warn("orphan", "was unlinked while open, and never removed", place);
    } else if (references === 0) {
      const cause = this.#incomplete.has(parent)
        ? "lost its name with its directory"
        : "has no name";
      this.#findings.error("orphan", cause, place);
    } else if (links !== references || (isDirectory && links !== 1)) {
      this.#findings.error("link-count", `has ${links} links and ${references} entries`, place);
    } else if (isDirectory && parent !== this.#inums.values[this.#parentRow(row)]) {
      this.#findings.error("parent", `has iparent ${parent}, which is not its directory`, place);
    }
  }

  /** Directories that hold each other have all their links, and still cannot be reached. */
  #checkForLoops(): void {
    const firstWalk = new Uint32Array(this.#inums.length);
    for (let start = 1; start < firstWalk.length; start++) {
      let row = start;
      for (; row > 0 && firstWalk[row] === 0; row = this.#parentRow(row)) firstWalk[row] = start;
      if (row <= 0 || firstWalk[row] !== start) continue;
      const place = { pfs: this.#pfs, inum: this.#inums.values[row] };
      this.#findings.error("parent", "is a directory inside itself", place);
    }
  }

  #parentRow(row: number): number {
    return this.#via[row] === NONE ? NONE : this.#holders.values[this.#via[row]];
  }

  #rowOf(inum: number): number {
    const inums = this.#inums.values;
    let [start, end] = [0, this.#inums.length];
    while (start < end) {
      const middle = (start + end) >>> 1;
      if (inums[middle] === inum) return middle;
      if (inums[middle] < inum) start = middle + 1;
      else end = middle;
    }
    return NONE;
  }

  #nameOf(entry: number): string {
    const ends = this.#nameEnds.values;
    return decodeName(this.#nameBytes.values, entry === 0 ? 0 : ends[entry - 1], ends[entry]);
  }

  #pathOfRow(row: number): string | undefined {
    const seen = new Set<number>();
    let path = "";
    for (; row > 0 && this.#via[row] !== NONE && !seen.has(row); row = this.#parentRow(row)) {
      seen.add(row);
      path = `/${this.#nameOf(this.#via[row])}${path}`;
    }
    return row === 0 ? path || "/" : undefined;
  }
}
