/**
 * Copies a tree of blocks into free space, as it is: same keys, same shape, same compressed bytes.
 * A subtree of which the slave already has a copy is neither read nor written.
 *
 * The tree is taken a batch of blocks at a time, and all the children of one batch form the next
 * ones. The round trips to a source thus follow the bytes that changed, and not the files.
 */
import { allocate, Page } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { MiB } from "../../base/size.ts";
import {
  BlockError,
  isContainer,
  matchesCheck,
  parseBlockrefs,
  readChildren,
  sealBlock,
} from "../ondisk/block.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BlockType,
  CHUNK_BYTES,
  MAX_RADIX,
  MAX_TREE_DEPTH,
  MIN_RADIX,
} from "../ondisk/layout.ts";
import type { Transaction } from "../engine/transaction.ts";
import { isSameBlock, originOf, setOrigin } from "./origin.ts";
import { isChecked } from "./source.ts";

const BATCH_BYTES = 4 * MiB;
const BATCH_BLOCKS = 2048;
/** No honest tree gets here. Below it a batch is one block, so that no tree can exhaust memory. */
const DEEP = 16;
const MAX_SHARED = 1 << 18;

/** A block of the source, and the way to it from the root. */
export interface Wanted {
  /** It lies in its parent's bytes, and becomes the blockref of the copy. */
  readonly ref: Blockref;
  readonly parent: Wanted | undefined;
  readonly index: number;
  /** The slave's blockrefs in the same range of keys. */
  readonly old: Blockref[];
}

/** Yields the blocks that it needs next, and is given their bytes, one after another. */
export type Copying<Result> = Generator<readonly Wanted[], Result, Uint8Array>;

export class TreeCopy {
  blocks = 0;
  bytes = 0;
  /** The copies that are whole and that nothing refers to yet. */
  readonly finished: Blockref[] = [];
  readonly #txn: Transaction;
  readonly #leftovers: Map<string, Blockref>;
  /** Where data went, by where it came from, so that what the source shares stays shared. */
  readonly #shared = new Map<number, { place: number; check: number }>();

  /** `leftovers` is what an interrupted copy had finished. */
  constructor(txn: Transaction, leftovers: readonly Blockref[]) {
    this.#txn = txn;
    this.#leftovers = new Map(leftovers.map((ref) => [`${originOf(ref)}`, ref]));
  }

  /** Turns each of the source's `refs` into the blockref of its copy. */
  *run(refs: Blockref[], old: Blockref[]): Copying<void> {
    yield* this.#copy(this.#plan(undefined, refs, old), 0);
  }

  *#copy(wanted: Wanted[], depth: number): Copying<void> {
    if (wanted.length > 0 && depth > 2 * MAX_TREE_DEPTH) {
      throw new BlockError("depth", wanted[0].ref, "block lies too deep");
    }
    for (let next = 0; next < wanted.length;) {
      const batch: Wanted[] = [];
      const limit = depth < DEEP ? BATCH_BLOCKS : 1;
      let size = 0;
      while (next < wanted.length && batch.length < limit && size + BLOCK_BYTES <= BATCH_BYTES) {
        const one = wanted[next++];
        if (this.#share(one.ref)) continue;
        batch.push(one);
        size += one.ref.blockBytes;
      }
      if (batch.length === 0) continue;
      const bytes = yield batch;
      if (bytes.length !== size) throw new CorruptionError("the source sent the wrong amount");
      this.blocks += batch.length;
      this.bytes += size;

      let at = 0;
      const blocks = batch.map(({ ref }) => bytes.subarray(at, at += ref.blockBytes));
      const below = batch.flatMap((one, i) => this.#open(one, blocks[i]));
      const mark = this.finished.length;
      yield* this.#copy(below, depth + 1);
      const children = this.finished.length - mark;
      batch.forEach(({ ref }, i) => this.#store(ref, blocks[i]));
      this.finished.splice(mark, children);
    }
  }

  /** Verifies a block, and returns those of its children that are needed. */
  #open(one: Wanted, block: Uint8Array): Wanted[] {
    const { ref, old } = one;
    if (!matchesCheck(ref, block)) throw new BlockError("check-code", ref, "block came damaged");
    if (!isContainer(ref.type)) return [];
    const children = parseBlockrefs(Blockref, ref, new Page(block));
    if (ref.type === BlockType.indirect || children.length === 0) {
      return this.#plan(one, children, old);
    }
    return this.#plan(one, children, old[0]?.type === ref.type ? this.#childrenOf(old[0]) : []);
  }

  /** Settles the children that need no reading. Both lists are in order of key. */
  #plan(parent: Wanted | undefined, refs: Blockref[], old: Blockref[]): Wanted[] {
    const wanted: Wanted[] = [];
    const stack = old.toReversed();
    for (const [index, ref] of refs.entries()) {
      if (ref.type === BlockType.dirent && ref.radix === 0) {
        this.#txn.writer.stamp(ref);
        continue;
      }
      if (
        ref.radix < MIN_RADIX || ref.radix > (ref.type === BlockType.inode ? MIN_RADIX : MAX_RADIX)
      ) {
        throw new BlockError("block-size", ref, `block has the illegal size 2^${ref.radix}`);
      }
      const within = this.#takeWithin(stack, ref);
      const copy = within.length === 1 && isSameBlock(within[0], ref)
        ? within[0]
        : this.#leftovers.size > 0 && this.#leftovers.get(`${originOf(ref)}`);
      if (copy) ref.slice(0, Blockref.SIZE).set(copy.slice(0, Blockref.SIZE));
      else wanted.push({ ref, parent, index, old: within });
    }
    return wanted;
  }

  /** Pops the old blockrefs in `ref`'s range, opening those that reach beyond it. */
  #takeWithin(stack: Blockref[], ref: Blockref): Blockref[] {
    const within: Blockref[] = [];
    for (let opened = 0; stack.length > 0;) {
      const top = stack[stack.length - 1];
      const holdsRef = top.covers(ref.keyHigh, ref.keyLow) && top.keybits >= ref.keybits;
      const isInside = ref.covers(top.keyHigh, top.keyLow) && top.keybits <= ref.keybits;
      if (!holdsRef && !isInside && top.startsAfter(ref.keyHigh, ref.keyLow)) break;
      stack.pop();
      if (holdsRef && top.type === BlockType.indirect && !isSameBlock(top, ref)) {
        // A block of the same range is opened along with `ref`, if that is ever read.
        const isTwin = isInside && ref.type === BlockType.indirect;
        if (isTwin) within.push(top);
        else if (++opened < MAX_TREE_DEPTH) stack.push(...this.#childrenOf(top).reverse());
      } else if (isInside) within.push(top);
    }
    return within;
  }

  /** What is damaged in the slave is simply copied again. */
  #childrenOf(old: Blockref): Blockref[] {
    try {
      return readChildren(this.#txn.media, old);
    } catch (error) {
      if (error instanceof CorruptionError) return [];
      throw error;
    }
  }

  #share(ref: Blockref): boolean {
    const known = ref.type === BlockType.data && this.#shared.get(ref.data_off);
    if (!known || known.check !== ref.checkLow || !isChecked(ref)) return false;
    this.#finish(ref, known.place);
    return true;
  }

  #store(ref: Blockref, block: Uint8Array): void {
    if (this.#share(ref)) return;
    const txn = this.#txn;
    const isLarge = block.length > CHUNK_BYTES;
    txn.admit("grow", isLarge ? 0 : block.length, isLarge ? 1 : 0);
    const offset = txn.writer.allocate(ref.type, ref.radix);
    txn.media.write(offset, block);
    if (ref.type === BlockType.data && isChecked(ref)) {
      if (this.#shared.size >= MAX_SHARED) this.#shared.clear();
      this.#shared.set(ref.data_off, { place: offset + ref.radix, check: ref.checkLow });
    }
    this.#finish(ref, offset + ref.radix, isContainer(ref.type) ? block : undefined);
    this.finished.push(allocate(Blockref, ref));
  }

  #finish(ref: Blockref, place: number, changed?: Uint8Array): void {
    const origin = originOf(ref);
    ref.data_off = place;
    this.#txn.writer.stamp(ref);
    if (changed) sealBlock(ref, changed);
    setOrigin(ref, origin);
  }
}
