/** Every inode and every blockref to metadata on the medium, live or not, from one pass over it. */
import { allocate, Page } from "../../codec/struct.ts";
import type { RescueContext } from "../../rescue/remains.ts";
import { Table } from "../../rescue/scratch.ts";
import type { Steps } from "../../base/steps.ts";
import { sealBlock } from "../ondisk/block.ts";
import { isHashed } from "../ondisk/blockref.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BlockType,
  CHUNK_BYTES,
  Inode,
  MIN_BLOCK_BYTES,
  MIN_RADIX,
  OBJECT_TYPE,
  ROOT_INUM,
} from "../ondisk/layout.ts";
import { type Blocks, blocksetOf } from "./blocks.ts";
import { blockrefIn, inodeIn, isChecked, isSuperRoot, runIn } from "./shapes.ts";
import type { Volumes } from "./volumes.ts";

/** The key of the super-root's versions in `inodes`. */
export const SUPER_ROOT = -1;

/** A blockref found anywhere on the medium. It vouches for a block that matches its check code. */
export interface Voucher {
  offset: number;
  check: number;
  tid: number;
  modifyTid: number;
  isChecked: boolean;
  /** Where the blockref lies. */
  from: number;
}

/** Each inode and each run of blockrefs in a window, with its place there. */
export function* findsIn(window: Uint8Array): Generator<Inode | Blockref[]> {
  const page = new Page(window);
  for (let at = 0; at + Blockref.SIZE <= window.length; at += Blockref.SIZE) {
    if (window[at] === BlockType.empty || window[at] > BlockType.dirent) continue;
    const inode = at % Inode.SIZE === 0 && at + Inode.SIZE <= window.length && inodeIn(page, at);
    const run = inode ? [] : runIn(page, at);
    if (inode) yield inode;
    else if (run.length > 0) yield run;
    at = inode ? at + Inode.SIZE - Blockref.SIZE : run.at(-1)?.at ?? at;
  }
}

export class Catalog {
  /** By inode number: each version, and each block that a blockref takes for one. */
  readonly inodes: Table<"offset" | "isDirectory">;
  readonly claims: Table<"row">;
  /** By a directory's number: the inodes that call it their parent. */
  readonly children: Table<"inum">;
  /** By inode number: the runs of blockrefs that name it. */
  readonly names: Table<"run">;
  /** The runs that may belong to an index of inodes, by their offsets. */
  readonly indexRuns: Table;
  readonly #blocks: Blocks;
  /** By the block's offset in kibibytes. */
  readonly #refs: Table<"radix" | "methods" | "check" | "tid" | "modifyTid" | "from" | "key">;

  constructor(blocks: Blocks, { scratch }: RescueContext) {
    this.#blocks = blocks;
    this.inodes = new Table(scratch, ["offset", "isDirectory"]);
    this.claims = new Table(scratch, ["row"]);
    this.children = new Table(scratch, ["inum"]);
    this.names = new Table(scratch, ["run"]);
    this.indexRuns = new Table(scratch);
    this.#refs = new Table(scratch, [
      "radix",
      "methods",
      "check",
      "tid",
      "modifyTid",
      "from",
      "key",
    ]);
  }

  *scan({ members }: Volumes, context: RescueContext): Steps<void> {
    for (const { device, offset: base, size } of members) {
      for (const { offset, bytes } of device.windows(0, size)) {
        for (const found of findsIn(bytes)) {
          if (found instanceof Inode) this.#noteInode(found, base + offset);
          else this.#noteRun(found, base + offset);
        }
        context.scanned(bytes.length);
        yield;
      }
    }
  }

  offsetsOf(inum: number): number[] {
    return this.inodes.all(inum).map((row) => this.inodes.get(row, "offset"));
  }

  /** The blockrefs that say that some block is this inode, whether or not it still is. */
  claimsOf(inum: number): Voucher[] {
    return this.claims.all(inum).map((row) => this.#voucher(this.claims.get(row, "row")));
  }

  /** The newest blockref that matches an inode. False if all that claim it fail their checks. */
  vouch(inode: Inode, offset: number): Voucher | false | undefined {
    const refs = this.#refs;
    const rows = refs.all(offset / MIN_BLOCK_BYTES)
      .filter((row) =>
        refs.get(row, "radix") === MIN_RADIX && refs.get(row, "key") === inode.name_key
      );
    return rows.length === 0 ? undefined : this.#newestMatch(rows, inode.page.bytes) ?? false;
  }

  /** The newest blockref that matches an indirect block around an offset. */
  holderOf(place: number): Voucher | undefined {
    const refs = this.#refs;
    const first = place - place % BLOCK_BYTES;
    for (let offset = place - place % MIN_BLOCK_BYTES; offset >= first; offset -= MIN_BLOCK_BYTES) {
      const rows = refs.all(offset / MIN_BLOCK_BYTES);
      for (const radix of new Set(rows.map((row) => refs.get(row, "radix")))) {
        if (radix === MIN_RADIX || offset + 2 ** radix <= place) continue;
        const { bytes } = this.#blocks.fetch(offset, 2 ** radix).page;
        const match = this.#newestMatch(
          rows.filter((row) => refs.get(row, "radix") === radix),
          bytes,
        );
        if (match) return match;
      }
    }
    return undefined;
  }

  runAt(place: number): Blockref[] {
    const { page } = this.#blocks.fetch(place - place % CHUNK_BYTES, CHUNK_BYTES);
    return runIn(page, place % CHUNK_BYTES);
  }

  #newestMatch(rows: number[], bytes: Uint8Array): Voucher | undefined {
    const probe = allocate(Blockref);
    return rows.filter((row) => {
      probe.methods = this.#refs.get(row, "methods");
      sealBlock(probe, bytes);
      return !isChecked(probe) || probe.checkLow === this.#refs.get(row, "check");
    }).map((row) => this.#voucher(row)).sort((a, b) => b.tid - a.tid)[0];
  }

  #voucher(row: number): Voucher {
    const refs = this.#refs;
    const probe = allocate(Blockref);
    probe.methods = refs.get(row, "methods");
    return {
      offset: refs.keyOf(row) * MIN_BLOCK_BYTES,
      check: refs.get(row, "check"),
      tid: refs.get(row, "tid"),
      modifyTid: refs.get(row, "modifyTid"),
      isChecked: isChecked(probe),
      from: refs.get(row, "from"),
    };
  }

  #noteInode(inode: Inode, base: number): void {
    const isDirectory = inode.type === OBJECT_TYPE.directory;
    const [inum, offset] = [isSuperRoot(inode) ? SUPER_ROOT : inode.inum, base + inode.at];
    this.inodes.add(inum, { offset, isDirectory: Number(isDirectory) });
    if (inum > ROOT_INUM && Number.isSafeInteger(inode.iparent)) {
      this.children.add(inode.iparent, { inum });
    }
    for (const ref of isDirectory ? blocksetOf(inode).refs : []) {
      if (blockrefIn(ref.page, ref.at)) this.#noteRef(ref, base, offset);
    }
  }

  #noteRun(run: readonly Blockref[], base: number): void {
    // A file's blocks hold its data, or indirect blocks that count no inodes.
    const isIndex = (ref: Blockref): boolean =>
      ref.type === BlockType.inode || (ref.type === BlockType.indirect && ref.inode_count > 0);
    if (!isHashed(run[0])) {
      if (!run.some(isIndex)) return;
      this.indexRuns.add(base + run[0].at);
    }
    for (const ref of run) this.#noteRef(ref, base, base + run[0].at);
  }

  #noteRef(ref: Blockref, base: number, run: number): void {
    if (ref.type === BlockType.dirent) return void this.names.add(ref.inum, { run });
    if (ref.type === BlockType.data) return;
    const refs = this.#refs;
    const { radix, methods, checkLow: check, mirror_tid: tid, modify_tid: modifyTid, key } = ref;
    const place = ref.offset / MIN_BLOCK_BYTES;
    const isSame = (row: number): boolean =>
      refs.get(row, "check") === check && refs.get(row, "tid") === tid;
    if (refs.find(place, isSame) >= 0) return;
    const row = refs.add(place, {
      radix,
      methods,
      check,
      tid,
      modifyTid,
      from: base + ref.at,
      key,
    });
    if (ref.type === BlockType.inode && !isHashed(ref)) this.claims.add(key, { row });
  }
}
