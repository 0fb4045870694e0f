/**
 * Which PFS a block belongs to. Neither an inode nor an indirect block says, and every PFS numbers
 * its inodes alike. But each version of an index shares blocks with the one before, and so does a
 * snapshot with its origin, while strangers share none.
 *
 * A *line* is all the versions of one PFS's root, or else one piece of an index whose parent is
 * lost. A *family* is the lines that share blocks.
 */
import type { RescueContext } from "../../rescue/remains.ts";
import { Table } from "../../rescue/scratch.ts";
import type { Steps } from "../../base/steps.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { type Blockref, BlockType, MAX_TREE_DEPTH, MIN_BLOCK_BYTES } from "../ondisk/layout.ts";
import type { Blocks } from "./blocks.ts";
import type { Catalog, Voucher } from "./catalog.ts";
import { newestTid } from "./shapes.ts";

export class Families {
  readonly #blocks: Blocks;
  /** By row. `run` is where a piece lies, or 0; `fork` is the modify_tid that made a snapshot. */
  readonly #lines: Table<"head" | "run" | "tid" | "fork">;
  /** By a block's offset in kibibytes: the first line that was found to have it. */
  readonly #owners: Table<"check" | "line">;

  constructor(blocks: Blocks, { scratch }: RescueContext) {
    this.#blocks = blocks;
    this.#lines = new Table(scratch, ["head", "run", "tid", "fork"]);
    this.#owners = new Table(scratch, ["check", "line"]);
  }

  addLine(fields: { run?: number; tid?: number; fork?: number } = {}): number {
    const line = this.#lines.length;
    return this.#lines.add(line, { ...fields, head: line });
  }

  /** Gives a line the index below some blockrefs. */
  mark(refs: readonly Blockref[], line: number, depth = 0): void {
    for (const ref of refs) {
      if (isHashed(ref) || ref.type > BlockType.indirect) continue;
      const [place, check] = [Math.floor(ref.offset / MIN_BLOCK_BYTES), ref.checkLow];
      const owner = this.lineOf({ offset: ref.offset, check });
      if (owner !== undefined) {
        this.join(line, owner);
        continue;
      }
      this.#owners.add(place, { check, line });
      if (ref.type !== BlockType.indirect || depth >= MAX_TREE_DEPTH) continue;
      this.mark(this.#blocks.children(ref).refs, line, depth + 1);
    }
  }

  /** Makes a line of each run of an index that no blockref leads to. */
  *markPieces(catalog: Catalog): Steps<void> {
    for (let row = 0; row < catalog.indexRuns.length; row++) {
      const run = catalog.indexRuns.keyOf(row);
      if (catalog.holderOf(run)) continue;
      const refs = catalog.runAt(run);
      this.mark(refs, this.addLine({ run, tid: newestTid(refs) }));
      yield;
    }
  }

  *pieces(): Generator<{ line: number; run: number; tid: number }> {
    for (let line = 0; line < this.#lines.length; line++) {
      const run = this.#lines.get(line, "run");
      if (run) yield { line, run, tid: this.#lines.get(line, "tid") };
    }
  }

  lineOf({ offset, check }: Pick<Voucher, "offset" | "check">): number | undefined {
    const owners = this.#owners;
    const place = Math.floor(offset / MIN_BLOCK_BYTES);
    const row = owners.find(place, (row) => owners.get(row, "check") === check);
    return row < 0 ? undefined : owners.get(row, "line");
  }

  familyOf(line: number): number {
    const lines = this.#lines;
    for (let head; (head = lines.get(line, "head")) !== line; line = head) {
      lines.set(line, "head", lines.get(head, "head"));
    }
    return line;
  }

  /** Whether some version of a root leads into a family. Roots are marked first, and so head theirs. */
  isRooted(line: number): boolean {
    return this.#lines.get(this.familyOf(line), "run") === 0;
  }

  join(a: number, b: number): void {
    const [x, y] = [this.familyOf(a), this.familyOf(b)];
    this.#lines.set(Math.max(x, y), "head", Math.min(x, y));
  }

  /** Whether a block may be one of a line's. A snapshot and its origin part at the fork. */
  admits(line: number, voucher: Voucher): boolean {
    const owner = this.lineOf(voucher);
    if (owner === undefined || owner === line) return true;
    if (this.familyOf(owner) !== this.familyOf(line)) return false;
    const fork = this.#lines.get(line, "fork") || this.#lines.get(owner, "fork");
    return fork === 0 || voucher.modifyTid <= fork;
  }
}
