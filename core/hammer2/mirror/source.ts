/** Reads a PFS as of its last commit for a slave, and keeps its blocks from being freed. */
import { Page } from "../../codec/struct.ts";
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { isContainer, parseBlockrefs, readBlock, readChildren } from "../ondisk/block.ts";
import { chooseHeader, readHeaderCopies } from "../ondisk/header.ts";
import { Blockref, Check, Inode } from "../ondisk/layout.ts";
import { lookUpPfs } from "../engine/pfs.ts";
import { superRootOf, type Transaction } from "../engine/transaction.ts";
import type { PfsState } from "./lineage.ts";

/** The source has freed blocks of the commit that was being read. A newer commit will do. */
export class StaleError extends FsError {
  override name = "StaleError";

  constructor() {
    super("EAGAIN", "the source was cleaned up while it was being read");
  }
}

export function isChecked({ checkMethod }: Blockref): boolean {
  return checkMethod !== Check.none && checkMethod !== Check.disabled;
}

export function childrenOf({ ref, inode }: PfsState): Blockref[] {
  return parseBlockrefs(Blockref, ref, new Page(new Uint8Array(inode.slice(0, Inode.SIZE))));
}

export function committedState(txn: Transaction, name: string): PfsState {
  const pfs = lookUpPfs(txn, superRootOf(txn.header), name);
  if (pfs) return { ref: pfs.chain, inode: pfs.inode };
  throw new FsError("ENOENT", `there is no PFS named '${name}'`);
}

export class PfsSource {
  readonly state: PfsState;
  readonly #txn: Transaction;
  readonly #pin = (): Blockref[] => [this.state.ref];
  /** The containers along the last path that was resolved. */
  readonly #trail: { ref: Blockref; children: Blockref[] }[] = [];

  constructor(txn: Transaction, name: string) {
    this.#txn = txn;
    this.state = committedState(txn, name);
    txn.pins.add(this.#pin);
  }

  /**
   * The blockref that is reached from the root by taking the child at each index in turn. Naming
   * blocks like this keeps a peer within the PFS.
   */
  resolve(path: readonly number[]): Blockref {
    let ref: Blockref | undefined = this.state.ref;
    for (const [depth, index] of path.entries()) {
      if (this.#trail[depth]?.ref !== ref) {
        const parent: Blockref = ref;
        const read = (): Blockref[] => readChildren(this.#txn.media, parent);
        this.#trail[depth] = { ref, children: isContainer(ref.type) ? this.#fresh(read) : [] };
      }
      ref = this.#trail[depth].children[index];
      if (!ref) throw new FsError("EINVAL", "the PFS has no such block");
    }
    return ref;
  }

  /** The verified blocks, one after another. */
  read(refs: readonly Blockref[]): Uint8Array {
    const bytes = new Uint8Array(
      refs.reduce((sum, ref) => sum + Math.min(ref.blockBytes, 1 << 16), 0),
    );
    this.#fresh(() => {
      let at = 0;
      for (const ref of refs) {
        at += readBlock(this.#txn.media, ref, bytes.subarray(at))
          .length;
      }
    });
    if (!refs.every(isChecked)) this.#checkFresh();
    return bytes;
  }

  close(): void {
    this.#txn.pins.delete(this.#pin);
  }

  #fresh<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (error instanceof CorruptionError) this.#checkFresh();
      throw error;
    }
  }

  /** A pin stops only this process's cleanups. Those of another show in the volume header. */
  #checkFresh(): void {
    const { options, media: { root }, header } = this.#txn;
    if (!options.readOnly) return;
    const latest = chooseHeader(root, readHeaderCopies(root)).header;
    if (latest.bulkfree_tid !== header.bulkfree_tid) throw new StaleError();
  }
}
