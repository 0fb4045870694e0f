/** Checks both layers of the blockmap against the space that the B-Tree was found to use. */
import { Page } from "../../codec/struct.ts";
import { freemapOffset } from "../ondisk/blockmap.ts";
import { layer1Seal } from "../ondisk/crc.ts";
import { forEachRun } from "../ondisk/table_runs.ts";
import { hex64, Layer1, UNAVAILABLE, Zone } from "../ondisk/layout.ts";
import {
  accountsBySpan,
  type BlockCounts,
  claimBlock,
  listSpans,
  scanLayer2,
  type Span,
} from "./blockmap_scan.ts";
import type { Context } from "./context.ts";

export class BlockmapCheck {
  readonly #context: Context;
  readonly #tables: { span: Span; layer1: Layer1; table: number }[] = [];
  #isWhole = true;

  /** Checks the first layer, and enters the blockmap's own big-blocks into the ledger. */
  constructor(context: Context) {
    this.#context = context;
    this.#attempt("the blockmap's first layer", () => this.#checkLayer1());
  }

  /** Compares the second layer with the ledger. Returns the counts, if all of it could be read. */
  finish(): BlockCounts | undefined {
    const context = this.#context;
    const counts = { all: 0, usable: 0, free: 0 };
    const accounts = accountsBySpan(context.media, context.ledger);
    for (const { span, layer1, table } of this.#tables) {
      this.#attempt(entryName(1, span.index, 0), () => {
        let free = 0;
        scanLayer2(context, span, table, accounts.get(span.index) ?? [], (run) => {
          const { first, count, entry, account, exists, problem } = run;
          if (exists && (account?.zone ?? Zone.BTREE) >= Zone.BTREE) counts.usable += count;
          if (exists && entry.zone === Zone.FREE) free += count;
          if (problem) this.#fail(`${entryName(2, span.index, first, count)} ${problem}`);
        });
        counts.all += span.blocks;
        counts.free += free;
        if (layer1.blocks_free === free) return;
        this.#fail(
          `${
            entryName(1, span.index, 0)
          } counts ${layer1.blocks_free} free big-blocks, not ${free}`,
        );
      });
    }
    return this.#isWhole ? counts : undefined;
  }

  #fail(message: string): void {
    this.#context.findings.error("blockmap", message);
  }

  #attempt(what: string, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#isWhole = this.#context.ledger.isComplete = false;
      this.#context.findings.caught(error, "blockmap", what);
    }
  }

  #checkLayer1(): void {
    const context = this.#context;
    const { media } = context;
    const claim = (offset: bigint): number => claimBlock(context, Zone.FREEMAP, offset);
    const spans = listSpans(media).reverse();
    const table = claim(media.header.blockmap(Zone.FREEMAP).phys_offset);
    forEachRun(media, table, Layer1.SIZE, (page, first, count) => {
      const layer1 = new Layer1(new Page(page.bytes.slice()));
      const isSealed = layer1Seal.matches(media.version, layer1);
      if (!isSealed) this.#fail(`${entryName(1, first, 0, count)} fails its CRC`);
      let unneeded = count;
      for (; spans.length > 0 && spans.at(-1)!.index < first + count; unneeded--) {
        const span = spans.pop()!;
        this.#attempt(entryName(1, span.index, 0), () => {
          this.#tables.push({ span, layer1, table: claim(layer1.phys_offset) });
        });
      }
      if (unneeded > 0 && isSealed && layer1.phys_offset !== UNAVAILABLE) {
        this.#fail(`${entryName(1, first, 0, count)} describes no volume`);
      }
    });
  }
}

/** Names an entry by the offset that `hammer blockmap` prints for it. */
function entryName(layer: number, span: number, block: number, count = 1): string {
  const others = count > 1 ? `, like the next ${count - 1},` : "";
  return `the layer ${layer} entry for ${hex64(freemapOffset(span, block))}${others}`;
}
