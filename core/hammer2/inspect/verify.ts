/**
 * Walks a block tree for `fsck_hammer2`. It verifies only check codes, and stops at the first
 * damage. The volume's own `check` tests far more.
 */
import { encodeName } from "../../fs/names.ts";
import { Blockref, BlockType, Inode, OP_PFSROOT, PfsType } from "../ondisk/layout.ts";
import type { Fault, RawBlock } from "./raw_block.ts";
import { inodeName } from "./records.ts";

/** What is wrong with a block: it cannot be loaded, its type is unknown, or its check code fails. */
export type Finding = Fault | "type" | "check";

/** What a subtree adds up to. */
export class Tally {
  /** Blockrefs by `BlockType`. */
  readonly byType: number[] = new Array(BlockType.freemap_leaf + 1).fill(0);
  blockrefs = 0;
  bytes = 0;
  /** The number of sound blockrefs, empty ones included. It decides whether a subtree is cached. */
  weight = 0;

  add(other: Tally, sign: 1 | -1 = 1): this {
    other.byType.forEach((count, type) => this.byType[type] += sign * count);
    this.blockrefs += sign * other.blockrefs;
    this.bytes += sign * other.bytes;
    this.weight += sign * other.weight;
    return this;
  }
}

export interface Verdict {
  tally: Tally;
  /** In order of offset. Empty if the tree is sound. */
  findings: { block: RawBlock; finding: Finding }[];
}

export interface VerifyOptions {
  /** Go on below a damaged block, not only to its children. */
  force?: boolean;
  countEmpty?: boolean;
  /** Remember sound subtrees of at least this many blockrefs, which snapshots may share. */
  cacheFrom?: number;
  trace?: (block: RawBlock, event: Finding | "visit" | "cache-hit" | "cache-add") => void;
  progress?: (bytes: number) => void;
}

export class Verifier {
  readonly #options: VerifyOptions;
  readonly #cache = new Map<string, Tally>();

  constructor(options: VerifyOptions) {
    this.#options = options;
  }

  verify(top: RawBlock): Verdict {
    const verdict: Verdict = { tally: new Tally(), findings: [] };
    this.#visit(top, verdict, true);
    verdict.findings.sort((a, b) => a.block.ref.data_off - b.block.ref.data_off);
    return verdict;
  }

  /** Like `#examine`, but through the cache. Returns whether the subtree is sound. */
  #visit(block: RawBlock, verdict: Verdict, descend: boolean): boolean {
    const { cacheFrom, trace } = this.#options;
    const { tally } = verdict;
    trace?.(block, "visit");
    if (!cacheFrom || block.ref.data_off === 0) return this.#examine(block, verdict, descend);

    const key = String.fromCharCode(...block.ref.slice(0, Blockref.SIZE));
    const known = this.#cache.get(key);
    if (known) {
      tally.add(known);
      trace?.(block, "cache-hit");
      return true;
    }
    // The subtree's own counts are the running totals after it, less those before it.
    const subtree = new Tally().add(tally, -1);
    if (!this.#examine(block, verdict, descend)) return false;
    if (subtree.add(tally).weight >= cacheFrom && descend) {
      this.#cache.set(key, subtree);
      trace?.(block, "cache-add");
    }
    return true;
  }

  #examine(block: RawBlock, verdict: Verdict, descend: boolean): boolean {
    const { force = false, countEmpty, cacheFrom, trace, progress } = this.#options;
    const { tally, findings } = verdict;
    const { type, blockBytes } = block.ref;
    const found = (finding: Finding): false => {
      findings.push({ block, finding });
      trace?.(block, finding);
      return false;
    };

    if (block.depth > 0 && (type !== BlockType.empty || countEmpty)) {
      tally.blockrefs++;
      if (block.hasKnownType) tally.byType[type]++;
    }
    let sound = block.hasKnownType || found("type");
    const fault = block.load();
    if (fault) return found(fault);
    if (block.depth > 0) tally.bytes += blockBytes;
    progress?.(tally.bytes);
    if (!block.verify()) sound = found("check");

    if (descend || force) {
      const withEmpty = Boolean(countEmpty || cacheFrom || trace);
      for (const child of block.children({ withEmpty })) {
        if (!this.#visit(child, verdict, sound || force)) return false;
      }
    }
    if (sound) tally.weight++;
    return sound;
  }
}

export interface PfsRoot {
  name: string;
  inode: Inode;
  block: RawBlock;
}

/** The roots of the PFSs (the volume's separate trees), in byte order of name. Undefined on damage. */
export function findPfsRoots(top: RawBlock): PfsRoot[] | undefined {
  const roots: PfsRoot[] = [];
  const search = (block: RawBlock): boolean => {
    if (block.load()) return false;
    const inode = block.ref.type === BlockType.inode ? new Inode(block.page) : undefined;
    if (!inode || inode.pfs_type === PfsType.SUPROOT) {
      return block.verify() && [...block.children()].every(search);
    }
    roots.push({ name: inodeName(inode), inode, block });
    return (inode.op_flags & OP_PFSROOT) !== 0;
  };
  return search(top) ? roots.sort((a, b) => compareBytes(a.name, b.name)) : undefined;
}

/** Orders names as C's `strcmp` does. */
export function compareBytes(a: string, b: string): number {
  const [x, y] = [encodeName(a), encodeName(b)];
  const at = x.findIndex((byte, i) => byte !== y[i]);
  return at < 0 ? x.length - y.length : x[at] - (y[at] ?? -1);
}
