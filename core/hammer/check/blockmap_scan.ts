/**
 * Compares each blockmap entry with what the volumes' sizes and the ledger of used space require.
 * `check` reports the differences, and `repair` rewrites them.
 */
import { groupBy } from "../../base/group.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { blocksInSpan, spanIndex } from "../ondisk/blockmap.ts";
import { layer2Seal } from "../ondisk/crc.ts";
import { fifoBytes } from "../ondisk/fifo.ts";
import { forEachRun } from "../ondisk/table_runs.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  hex64,
  Layer2,
  LAYER2_SPAN,
  MAX_FIFO_BLOCKS,
  Zone,
  zoneOf,
} from "../ondisk/layout.ts";
import { type Media, type Member, usableBytes } from "../ondisk/media.ts";
import type { Context } from "./context.ts";
import type { Account, Ledger } from "./ledger.ts";

/** The 4 TiB of a volume that one `Layer1` entry describes. */
export interface Span {
  member: Member;
  /** Where it starts in the volume. */
  offset: number;
  /** The number of its `Layer1` entry. */
  index: number;
  /** How many big-blocks the volume has in it. */
  blocks: number;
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
      const blocks = blocksInSpan(usableBytes(member), offset);
      return { member, offset, index: spanIndex(member.id, offset), blocks };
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

/** Consecutive equal entries of the second layer, which are all right or all wrong in one way. */
export interface EntryRun {
  first: number;
  count: number;
  /** Good only during the call. */
  entry: Layer2;
  /** What uses the big-block. A run with one has a single entry. */
  account: Account | undefined;
  /** Whether the volume reaches that far. */
  exists: boolean;
  /** Empty if the entries are right. */
  problem: string;
}

/** The ledger's accounts by the `index` of their spans, each list in order. */
export function accountsBySpan(media: Media, ledger: Ledger): Map<number, Account[]> {
  const sorted = [...ledger.accounts.values()].sort((a, b) => a.start - b.start);
  return groupBy(sorted, ({ start }) => {
    const { id, base } = media.memberAt(start);
    return spanIndex(id, start - base);
  });
}

/** Compares the table at an address with the accounts of its span. */
export function scanLayer2(
  { media, ledger }: Context,
  { member, offset, blocks }: Span,
  table: number,
  accounts: readonly Account[],
  visit: (run: EntryRun) => void,
): void {
  let passed = 0;
  forEachRun(media, table, Layer2.SIZE, (page, start, length) => {
    const entry = new Layer2(page);
    const isSealed = layer2Seal.matches(media.version, entry);
    for (let first = start, end = 0; first < start + length; first = end) {
      const exists = first < blocks;
      const next = passed < accounts.length
        ? (accounts[passed].start - member.base - offset) / BIG_BLOCK_BYTES
        : blocks;
      const account = exists && first === next ? accounts[passed++] : undefined;
      end = account ? first + 1 : Math.min(exists ? next : Infinity, start + length);
      let problem = entry.zone === Zone.UNAVAILABLE ? "" : "offers space past the volume's end";
      if (exists) problem = entryProblem(entry, account, ledger.isComplete);
      if (!isSealed) problem = "fails its CRC";
      visit({ first, count: end - first, entry, account, exists, problem });
    }
  });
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
  if (append > BIG_BLOCK_BYTES || append % ALIGN_BYTES !== 0) return `appends at ${append}`;
  const expected = BIG_BLOCK_BYTES - account.used;
  return free > expected || (isComplete && free < expected)
    ? `counts ${free} free bytes, not ${expected}`
    : "";
}
