/**
 * Which block of a master a slave's block is a copy of.
 *
 * A copy lies elsewhere, so a block that holds blockrefs differs from its original in every byte
 * that matters. The copy's blockref therefore bears its origin, in the end of the check area, which
 * no check method reaches. A seal binds that to the rest of the blockref: whoever rewrites the block,
 * DragonFly included, breaks the seal, and the block becomes an original.
 */
import { blockHash } from "../ondisk/block.ts";
import { Blockref } from "../ondisk/layout.ts";

const ORIGIN_AT = 104;
const SEAL_AT = 120;

/** An original's place, and the hash of its blockref, as 32-bit words. */
export type Origin = readonly [number, number, number, number];

export function originOf(ref: Blockref): Origin {
  const word = (at: number): number => ref.page.view.getUint32(ref.at + at, true);
  const [low, high] = blockHash(ref.slice(0, SEAL_AT));
  if (word(SEAL_AT) === low && word(SEAL_AT + 4) === high) {
    return [word(ORIGIN_AT), word(ORIGIN_AT + 4), word(ORIGIN_AT + 8), word(ORIGIN_AT + 12)];
  }
  return [word(Blockref.OFFSET.data_off), word(Blockref.OFFSET.data_off + 4), low, high];
}

/** Must be the last change to the blockref. */
export function setOrigin(ref: Blockref, origin: Origin): void {
  const put = (at: number, word: number): void => ref.page.view.setUint32(ref.at + at, word, true);
  origin.forEach((word, i) => put(ORIGIN_AT + 4 * i, word));
  blockHash(ref.slice(0, SEAL_AT)).forEach((word, i) => put(SEAL_AT + 4 * i, word));
}

/** Whether two blockrefs lead to the same contents. */
export function isSameBlock(a: Blockref, b: Blockref): boolean {
  if (a.radix === 0 || b.radix === 0) {
    // An entry with a short name is all in its blockref.
    const content = (ref: Blockref): string =>
      `${ref.type} ${ref.keyHigh} ${ref.keyLow} ${ref.radix} ${ref.embed} ${ref.check}`;
    return content(a) === content(b);
  }
  const theirs = originOf(b);
  return originOf(a).every((word, i) => word === theirs[i]);
}
