/** Prints blocks as `show`, `freemap` and `volhdr` do. Every space is part of the format. */
import { type DumpVisitor, segmentsOf } from "../../../core/hammer2/inspect/dump.ts";
import type { Fault, RawBlock } from "../../../core/hammer2/inspect/raw_block.ts";
import { blockrefRecord, headerRecord } from "../../../core/hammer2/inspect/records.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BlockType,
  Check,
  SEGMENT_BYTES,
  VolumeHeader,
} from "../../../core/hammer2/ondisk/layout.ts";
import { direntFields, inodeBlockFields, inodeBlockName, segmentLine } from "./fields.ts";
import type { Output } from "../output.ts";
import { blockTypeText, hex } from "../text.ts";

const HANGING_INDENT = 13;
const BLOCKS_PER_ROTATION = 5;

/** Field names as `show` shortens or pads them. The rest are padded to eight columns. */
const INODE_LABELS: Readonly<Record<string, string>> = {
  pfs_subtype: "pfs_st",
  op_flags: "opflgs",
  cap_flags: "capflgs",
  comp_algo: "compalg",
  target_type: "target_t",
  check_algo: "checkalg",
  pfs_nmasters: "pfs_nmas",
  data_quota: "data_quota ",
  data_count: "data_count ",
};

/** What a check code is called when it matches and when it does not, and its hex digits. */
const CHECK_LABELS: Readonly<Record<number, [good: string, bad: string, digits: number]>> = {
  [Check.crc32]: ["iscsi32", "icrc", 8],
  [Check.xxhash64]: ["xxh", "xxhash64", 16],
  [Check.freemap]: ["fcrc", "fcrc", 8],
};

export interface Layout {
  /** One line a block. */
  brief: boolean;
  /** The columns before a block at depth 0, and for each level below. */
  margin: number;
  step: number;
}

export class BlockPrinter implements DumpVisitor {
  readonly #output: Output;
  readonly #layout: Layout;

  constructor(output: Output, layout: Layout) {
    this.#output = output;
    this.#layout = layout;
  }

  unreadable({ ref }: RawBlock, fault: Fault): void {
    if (fault === "size") this.#output.print(`(bad block size ${BigInt(ref.blockBytes)})`);
    else this.#output.print(fault === "read" ? "(media read failed)" : "(block loop)");
  }

  block(block: RawBlock, intact: boolean): (() => void) | void {
    const { brief, margin, step } = this.#layout;
    const indent = " ".repeat(margin + step * block.depth);
    const parts = summary(block, intact, brief).filter(Boolean);
    const head = indent + parts.join(brief ? "" : `\n${indent}${" ".repeat(HANGING_INDENT)}`);
    const lines = brief ? undefined : body(block);
    if (!lines) return this.#output.print(head);

    this.#output.print(`${head}${block.depth === 0 ? transactions(block) : ""}{`);
    const inner = indent + " ".repeat(step);
    for (const line of lines) this.#output.print(inner + this.#output.shown(line));
    const { type } = block.ref;
    const name = type === BlockType.inode ? `, "${this.#output.shown(inodeBlockName(block))}"` : "";
    const tail = `${indent}} (${blockTypeText(type)}.${block.slot}${name})`;
    return () => this.#output.print(tail);
  }
}

/** What the blockref says, in the parts that get a line each unless the layout is brief. */
function summary(block: RawBlock, intact: boolean, brief: boolean): string[] {
  const ref = blockrefRecord(block.ref);
  const type = blockTypeText(ref.type);
  const title = `${type}.${`${block.slot}`.padEnd(3)}${brief ? "" : "".padEnd(8 - type.length)}`;
  const inFreemap = ref.type === BlockType.freemap_node || ref.type === BlockType.freemap_leaf;
  const avail = block.ref.exact(Blockref.OFFSET.avail);
  return [
    `${title} ${hex(ref.data_off)} ${hex(ref.key)}/${`${ref.keybits}`.padEnd(2)} `,
    `vol=${block.volume} mir=${hex(ref.mirror_tid)} mod=${hex(ref.modify_tid)} ` +
    `${brief ? "leafcnt" : "lfcnt"}=${ref.leaf_count} `,
    (block.slotCount > 0 ? `bcnt=${block.slotCount} ` : "") +
    (ref.flags ? `flags=${hex(ref.flags, 2)} ` : "") +
    (inFreemap ? `bigmask=${hex(block.ref.bigmask, 8)} avail=${avail} ` : ""),
    block.isLoaded ? checkText(block, intact) : "",
  ];
}

function checkText(block: RawBlock, intact: boolean): string {
  const { checkMethod } = block.ref;
  const methods = hex(block.ref.methods, 2);
  if (!(checkMethod in CHECK_LABELS)) {
    if (intact) return `meth=${methods} `;
    return checkMethod === Check.sha192 ? "(sha192 failed) " : `(unknown check ${methods}) `;
  }
  const [good, bad, digits] = CHECK_LABELS[checkMethod];
  const [stored, computed] = block.checkCodes().map((code) => hex(code, digits));
  return intact
    ? `meth=${methods} ${good}=${stored} `
    : `(${bad} ${methods}:${stored}/${computed} failed) `;
}

function transactions({ page }: RawBlock): string {
  const { mirror_tid, freemap_tid } = headerRecord(new VolumeHeader(page));
  return `mirror_tid=${hex(mirror_tid)} freemap_tid=${hex(freemap_tid)} `;
}

/** The lines between a block's braces, before its children. Undefined if it has no braces. */
function body(block: RawBlock): string[] | undefined {
  if (block.depth === 0) return [];
  switch (block.ref.type) {
    case BlockType.inode:
      return inodeBlockFields(block)
        .map(([name, text]) => `${(INODE_LABELS[name] ?? name).padEnd(8)} ${text}`);
    case BlockType.dirent:
      return direntFields(block).map(([name, text]) => `${name.replace("namlen", "nlen")} ${text}`);
    case BlockType.indirect:
      return [];
    case BlockType.freemap_node:
      return [rotation(block)];
    case BlockType.freemap_leaf: {
      const segments = segmentsOf(block).map((segment, i) => {
        const usage = `linear=${hex(segment.linear, 6)} avail=${hex(segment.avail, 6)}`;
        return `    ${segmentLine(block, i, segment, usage)}`;
      });
      return [rotation(block), ...segments, "}"];
    }
    default:
      return undefined;
  }
}

function rotation({ ref }: RawBlock): string {
  const place = Math.floor(ref.offset % SEGMENT_BYTES / BLOCK_BYTES) - 1;
  return `rotation=${Math.floor(place / BLOCKS_PER_ROTATION)}`;
}
