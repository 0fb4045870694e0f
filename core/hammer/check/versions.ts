/** Checks that no two versions of a record, or of a block of a file, exist at the same moment. */
import { compareElements, isZero64, Tid } from "../ondisk/key.ts";
import { blank, Element, hex64 } from "../ondisk/layout.ts";
import { type Findings, type Place, placeOf } from "./findings.ts";

const AT = Element.OFFSET;
const FOR_EVER = Tid.LIVE.value;

interface Lifetime {
  from: bigint;
  to: bigint;
}

export class VersionCheck {
  readonly #findings: Findings;
  readonly #pfs: number;
  readonly #present: bigint;
  readonly #mirroredTo: bigint;
  /** The latest record. Most have one version, so a life is worked out only for a second. */
  readonly #previous = blank(Element);
  #wasFirstBlock = false;
  /** The versions so far. A file's first block has several keys, so its versions come unsorted. */
  #lives: Lifetime[] = [];

  /**
   * A transfer ends the versions that its master no longer has with its own last TID, which may be
   * after their successors began. So overlaps that end by `mirroredTo` are no damage, and what a
   * slave has beyond its `present` is a transfer that has yet to finish.
   */
  constructor(findings: Findings, pfs: number, present: bigint, mirroredTo: bigint) {
    this.#findings = findings;
    this.#pfs = pfs;
    this.#present = present;
    this.#mirroredTo = mirroredTo;
  }

  add(record: Element, isFirstBlock: boolean): void {
    const { page: { view }, at } = record;
    const previous = this.#previous;
    const copy = previous.page.view;
    const isYoung = view.getUint32(at + AT.create_tid + 4, true) === 0;
    if (isYoung || !isZero64(view, at + AT.delete_tid)) this.#checkLife(record);
    const fields = isFirstBlock && this.#wasFirstBlock ? 3 : 4;
    if (compareElements(copy, 0, view, at, fields) !== 0) this.finish();
    else {
      if (this.#lives.length === 0) this.#lives.push(lifeOf(previous));
      else if (!isFirstBlock) this.#lives = [this.#checkLives()];
      this.#lives.push(lifeOf(record));
    }
    for (let i = 0; i < AT.create_ts; i += 4) copy.setInt32(i, view.getInt32(at + i, true), true);
    this.#wasFirstBlock = isFirstBlock;
  }

  finish(): void {
    if (this.#lives.length === 0) return;
    this.#checkLives();
    this.#lives = [];
  }

  #checkLife(record: Element): void {
    const { from, to } = lifeOf(record);
    if (from > 1n && from <= to) return;
    const problem = from > to
      ? `deleted at ${hex64(to)}, before it is made`
      : `made at TID ${from}`;
    this.#findings.error("history", `has a record ${problem}`, placeOf(record));
  }

  /** Returns the one that ends last. */
  #checkLives(): Lifetime {
    const [first, ...others] = this.#lives.sort((a, b) => Number(a.from - b.from));
    let longest = first;
    for (const life of others) {
      const end = longest.to < life.to ? longest.to : life.to;
      if (life.from < end && end > this.#mirroredTo && life.from <= this.#present) {
        const asOf = end === FOR_EVER ? undefined : life.from;
        const place: Place = { pfs: this.#pfs, object: this.#previous.obj_id, asOf };
        this.#findings.error(
          "history",
          `has two versions of a record at ${hex64(life.from)}`,
          place,
        );
      }
      if (life.to > longest.to) longest = life;
    }
    return longest;
  }
}

function lifeOf({ create_tid, delete_tid }: Element): Lifetime {
  return { from: create_tid, to: delete_tid || FOR_EVER };
}
