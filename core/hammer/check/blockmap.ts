/** The blockmap: what it must say follows from the volumes' sizes, the FIFO and the ledger. */
import { equalBytes, Page } from "../../codec/struct.ts";
import { KiB } from "../../size.ts";
import { usableBytes } from "../allocator.ts";
import { layer1Seal, layer2Seal } from "../crc.ts";
import { fifoBytes } from "../fifo.ts";
import {
  BIG_BLOCK_BYTES,
  hex64,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  MAX_FIFO_BLOCKS,
  MAX_VOLUME_BYTES,
  UNAVAILABLE,
  Zone,
  zoneOf,
  zoneOffset,
} from "../layout.ts";
import type { Media, Member } from "../media.ts";
import { CorruptionError } from "../../errors.ts";
import type { Context } from "./context.ts";
import type { Account } from "./ledger.ts";

const READ_BYTES = 64 * KiB;
const SPANS_PER_VOLUME = MAX_VOLUME_BYTES / LAYER2_SPAN;

/** The 4 TiB of a volume that one `Layer1` entry describes. */
export interface Span {
  member: Member;
  /** Where it starts in the volume. */
  offset: number;
  /** The address of its `Layer1` entry. */
  entry: number;
}

/** How many big-blocks the volumes have, how many of them records may use, and how many are free. */
export interface BlockCounts {
  all: number;
  usable: number;
  free: number;
}

export function listSpans(media: Media): Span[] {
  return media.members.flatMap((member) =>
    Array.from({ length: Math.ceil(usableBytes(member) / LAYER2_SPAN) }, (_, index) => {
      const offset = index * LAYER2_SPAN;
      return { member, offset, entry: media.layer1Address(member.id, offset) };
    })
  );
}

/** Enters a whole big-block of the blockmap or the FIFO into the ledger, and returns its address. */
export function claimBlock({ media, ledger }: Context, zone: number, offset: bigint): number {
  const address = media.addressOf(offset, BIG_BLOCK_BYTES);
  const isBlock = zoneOf(offset) === Zone.RAW_BUFFER && address % BIG_BLOCK_BYTES === 0;
  const problem = !isBlock
    ? "is no big-block"
    : ledger.accounts.has(address)
    ? "is in use twice"
    : ledger.claim(zone, address, BIG_BLOCK_BYTES);
  if (problem) throw new CorruptionError(`${hex64(offset)} ${problem}`);
  return address;
}

/** Enters the FIFO's big-blocks into the ledger. Returns whether all of them are in place. */
export function claimFifo(context: Context): boolean {
  const { header } = context.media;
  const blocks = Math.min(fifoBytes(header) / BIG_BLOCK_BYTES, MAX_FIFO_BLOCKS);
  try {
    for (let i = 0; i < blocks; i++) claimBlock(context, Zone.UNDO, header.undoBlock(i));
    return true;
  } catch (error) {
    context.ledger.isComplete = false;
    context.findings.caught(error, "fifo", "a big-block of the UNDO FIFO");
    return false;
  }
}

/**
 * Visits the entries of a table as runs of equal ones. Nearly all of a table is one run, so this
 * is what keeps a check of a small or an empty file system short.
 */
export function forEachRun(
  media: Media,
  table: number,
  size: number,
  visit: (entry: Page, first: number, count: number) => void,
): void {
  const bytes = new Uint8Array(READ_BYTES);
  const words = new Int32Array(bytes.buffer);
  const entry = new Page(new Uint8Array(size));
  let first = 0;
  for (let done = 0; done < BIG_BLOCK_BYTES; done += READ_BYTES) {
    media.read(table + done, bytes);
    for (let at = 0; at < READ_BYTES; at = firstChange(words, at / 4, size / 4) * 4) {
      const next = bytes.subarray(at, at + size);
      if (equalBytes(next, entry.bytes)) continue;
      const index = (done + at) / size;
      if (index > first) visit(entry, first, index - first);
      entry.bytes.set(next);
      first = index;
    }
  }
  visit(entry, first, BIG_BLOCK_BYTES / size - first);
}

/** The start of the first entry after `from` that differs from the one before it. */
function firstChange(words: Int32Array, from: number, width: number): number {
  let at = from + width;
  for (; at < words.length; at += 4) {
    const back = at - width;
    if (
      words[at] ^ words[back] | words[at + 1] ^ words[back + 1] |
      words[at + 2] ^ words[back + 2] | words[at + 3] ^ words[back + 3]
    ) break;
  }
  return at - at % width;
}

export class BlockmapCheck {
  readonly #context: Context;
  readonly #tables: { span: Span; layer1: Layer1; table: number }[] = [];
  #isWhole = true;

  /** Checks the first layer, and enters the blockmap's own big-blocks into the ledger. */
  constructor(context: Context) {
    this.#context = context;
    try {
      this.#checkLayer1();
    } catch (error) {
      this.#isWhole = false;
      context.findings.caught(error, "blockmap", "the blockmap's first layer");
    }
  }

  /** Holds the second layer against the ledger. Returns the counts, if all of it could be read. */
  finish(): BlockCounts | undefined {
    const counts = { all: 0, usable: 0, free: 0 };
    const accounts = [...this.#context.ledger.accounts.values()].sort((a, b) => b.start - a.start);
    for (const { span, layer1, table } of this.#tables) {
      try {
        const before = counts.free;
        this.#checkLayer2(span, table, accounts, counts);
        const free = counts.free - before;
        if (layer1.blocks_free === free) continue;
        this.#fail(`${nameOf(span)} counts ${layer1.blocks_free} free big-blocks, not ${free}`);
      } catch (error) {
        this.#isWhole = false;
        this.#context.findings.caught(error, "blockmap", nameOf(span));
      }
    }
    return this.#isWhole ? counts : undefined;
  }

  #fail(message: string): void {
    this.#context.findings.error("blockmap", message);
  }

  #checkLayer1(): void {
    const context = this.#context;
    const { media } = context;
    const table = claimBlock(
      context,
      Zone.FREEMAP,
      media.header.blockmap(Zone.FREEMAP).phys_offset,
    );
    const spans = listSpans(media).reverse();
    forEachRun(media, table, Layer1.SIZE, (page, first, count) => {
      const layer1 = new Layer1(new Page(page.bytes.slice()));
      const isSealed = layer1Seal.matches(media.version, layer1);
      const at = zoneOffset(Zone.FREEMAP, 0, 0) + BigInt(first) * BigInt(LAYER2_SPAN);
      if (!isSealed) this.#fail(`the layer 1 entry for ${hex64(at)}${more(count)} fails its CRC`);
      let unneeded = count;
      for (; spans.length > 0 && indexOf(spans.at(-1)!) < first + count; unneeded--) {
        const span = spans.pop()!;
        try {
          const table = claimBlock(context, Zone.FREEMAP, layer1.phys_offset);
          this.#tables.push({ span, layer1, table });
        } catch (error) {
          this.#isWhole = false;
          context.findings.caught(error, "blockmap", nameOf(span));
        }
      }
      if (unneeded > 0 && isSealed && layer1.phys_offset !== UNAVAILABLE) {
        this.#fail(`the layer 1 entry for ${hex64(at)}${more(count)} describes no volume`);
      }
    });
  }

  /** `accounts` is in descending order, and loses those up to the end of the span. */
  #checkLayer2(span: Span, table: number, accounts: Account[], counts: BlockCounts): void {
    const { media, ledger } = this.#context;
    const { member, offset } = span;
    const start = member.base + offset;
    const present = Math.min(usableBytes(member) - offset, LAYER2_SPAN) / BIG_BLOCK_BYTES;
    while (accounts.length > 0 && accounts.at(-1)!.start < start) accounts.pop();
    counts.all += present;
    counts.usable += present;
    forEachRun(media, table, Layer2.SIZE, (page, first, count) => {
      const entry = new Layer2(page);
      const isSealed = layer2Seal.matches(media.version, entry);
      for (let index = first, end; index < first + count; index = end) {
        const next = Math.min(
          ((accounts.at(-1)?.start ?? Infinity) - start) / BIG_BLOCK_BYTES,
          present,
        );
        const account = index === next && index < present ? accounts.pop() : undefined;
        end = account ? index + 1 : index < present ? Math.min(next, first + count) : first + count;
        if (account && account.zone < Zone.BTREE) counts.usable--;
        if (index < present && entry.zone === Zone.FREE) counts.free += end - index;
        const problem = !isSealed
          ? "fails its CRC"
          : index >= present
          ? (entry.zone === Zone.UNAVAILABLE ? "" : "offers space past the end of the volume")
          : entryProblem(entry, account, ledger.isComplete && this.#isWhole);
        if (!problem) continue;
        const at = zoneOffset(Zone.FREEMAP, member.id, offset + index * BIG_BLOCK_BYTES);
        this.#fail(`the layer 2 entry for ${hex64(at)}${more(end - index)} ${problem}`);
      }
    });
  }
}

/** Unless the ledger `isComplete`, a big-block may hold more than its account shows. */
function entryProblem(entry: Layer2, account: Account | undefined, isComplete: boolean): string {
  const { zone, append_off: append, bytes_free: free } = entry;
  if (!account && zone === Zone.FREE) {
    return append === 0 && free === BIG_BLOCK_BYTES ? "" : "has no zone, and is not empty";
  }
  if (!account) return isComplete ? `gives zone ${zone} a big-block that nothing uses` : "";
  if (zone !== account.zone) return `has zone ${zone}, and zone ${account.zone} uses the big-block`;
  if (append < account.end) {
    return `appends at ${append}, and bytes up to ${account.end} are in use`;
  }
  if (append > BIG_BLOCK_BYTES || append % 16 !== 0) return `appends at ${append}`;
  const expected = BIG_BLOCK_BYTES - account.used;
  return free > expected || (isComplete && free < expected)
    ? `counts ${free} free bytes, not ${expected}`
    : "";
}

function indexOf({ member, offset }: Span): number {
  return member.id * SPANS_PER_VOLUME + offset / LAYER2_SPAN;
}

function nameOf({ member, offset }: Span): string {
  return `the layer 1 entry for ${hex64(zoneOffset(Zone.FREEMAP, member.id, offset))}`;
}

function more(count: number): string {
  return count > 1 ? `, like the next ${count - 1},` : "";
}
