/** What a check remembers of each object of one PFS, in the order of their ids. */
import { InodeData, OBJECT_TYPE } from "../ondisk/layout.ts";
import { Rows } from "./rows.ts";

export const NONE = -1;

export const State = {
  /** It has an inode at the PFS's present. */
  PRESENT: 1,
  /** That inode could be read. */
  SOUND: 2,
  /** It is, or was, a directory whose `cap_flags` are known. */
  HASHED: 4,
  HAS_TARGET: 8,
} as const;

/** `DETAIL` is a directory's parent, or else the size. `VIA` is one more than an entry's row. */
const [ID, DETAIL, LINKS, TRAITS, REFERENCES, VIA, WIDTH] = [0, 2, 4, 5, 6, 7, 8];
const [CAPABILITIES_SHIFT, STATE_SHIFT] = [8, 16];

export class Objects {
  readonly #rows = new Rows(WIDTH);
  /** Where the latest search ended. */
  #near = 0;

  get length(): number {
    return this.#rows.length;
  }

  /** The row of the id in `view`. With `mayAdd`, ids must come in order. */
  rowFor(view: DataView, at: number, mayAdd: boolean): number {
    const [high, low] = [view.getInt32(at + 4, true), view.getInt32(at, true)];
    if (!mayAdd) return this.find(high, low);
    const rows = this.#rows;
    if (rows.length === 0 || this.#order(rows.length - 1, high, low) !== 0) {
      rows.setFrom(rows.add(), ID, view, at);
    }
    return rows.length - 1;
  }

  find(high: number, low: number): number {
    const end = Math.min(this.#near + 2, this.length);
    for (let row = this.#near; row < end; row++) {
      if (this.#order(row, high, low) === 0) return this.#near = row;
    }
    // Ids are mostly given out in runs, so the distance between two is often that of their rows.
    if (this.#near < this.length) {
      const guess = this.#near + (low - this.#rows.get(this.#near, ID + 1) | 0);
      const isFound = guess >= 0 && guess < this.length && this.#order(guess, high, low) === 0;
      if (isFound) return this.#near = guess;
    }
    const row = this.#near = this.firstFrom(high, low);
    return row < this.length && this.#order(row, high, low) === 0 ? row : NONE;
  }

  /** The first row whose id is at least this one, or `length`. */
  firstFrom(high: number, low: number): number {
    let start = 0;
    for (let end = this.length; start < end;) {
      const middle = (start + end) >>> 1;
      if (this.#order(middle, high, low) < 0) start = middle + 1;
      else end = middle;
    }
    return start;
  }

  /** Takes in one version of its inode, which is undefined if it is damaged. */
  setInode(row: number, type: number, inode: InodeData | undefined, isPresent: boolean): void {
    const rows = this.#rows;
    if (!isPresent && this.state(row) & State.PRESENT) return;
    const isDirectory = type === OBJECT_TYPE.directory;
    const state = (isPresent ? State.PRESENT | (inode ? State.SOUND : 0) : 0) |
      (inode && isDirectory ? State.HASHED : 0);
    rows.set(
      row,
      TRAITS,
      type | (inode?.cap_flags ?? 0) << CAPABILITIES_SHIFT | state << STATE_SHIFT,
    );
    if (!inode || !isPresent) return;
    const { parent_obj_id, size } = InodeData.OFFSET;
    rows.setFrom(row, DETAIL, inode.page.view, inode.at + (isDirectory ? parent_obj_id : size));
    rows.set(row, LINKS, Math.max(Math.min(inode.nlinks, 0x7fff_ffff), -1));
  }

  id(row: number): bigint {
    return this.#rows.getId(row, ID);
  }

  type(row: number): number {
    return this.#rows.get(row, TRAITS) & 0xff;
  }

  capabilities(row: number): number {
    return this.#rows.get(row, TRAITS) >> CAPABILITIES_SHIFT & 0xff;
  }

  state(row: number): number {
    return this.#rows.get(row, TRAITS) >> STATE_SHIFT;
  }

  mark(row: number, state: number): void {
    this.#rows.set(row, TRAITS, this.#rows.get(row, TRAITS) | state << STATE_SHIFT);
  }

  size(row: number): number {
    return this.#rows.getWide(row, DETAIL);
  }

  parent(row: number): bigint {
    return this.#rows.getId(row, DETAIL);
  }

  links(row: number): number {
    return this.#rows.get(row, LINKS);
  }

  references(row: number): number {
    return this.#rows.get(row, REFERENCES);
  }

  /** The entry that names it: the first present one, else the last of the past, else `NONE`. */
  via(row: number): number {
    return this.#rows.get(row, VIA) - 1;
  }

  addReference(row: number, entry: number, isPresent: boolean): void {
    const references = this.references(row);
    if (references === 0) this.#rows.set(row, VIA, entry + 1);
    if (isPresent) this.#rows.set(row, REFERENCES, references + 1);
  }

  #order(row: number, high: number, low: number): number {
    return this.#rows.get(row, ID) - high || (this.#rows.get(row, ID + 1) >>> 0) - (low >>> 0);
  }
}
