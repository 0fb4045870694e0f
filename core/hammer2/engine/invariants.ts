/**
 * What a commit relies on. A fault of ours that breaks any of it would leave a file system that
 * cannot be read back, so it throws before the volume header is written, and the last commit stays.
 */
import { invariant } from "../../base/invariant.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { BlockError } from "../ondisk/block.ts";
import { type Blockref, BlockType, MAX_RADIX, type VolumeHeader } from "../ondisk/layout.ts";
import { geometryProblem, type Media } from "../ondisk/media.ts";
import type { Chain } from "./chain.ts";

/** Throws unless the children are sorted, apart, and within the key range of an indirect parent. */
export function assertKeysInOrder(
  parent: Blockref,
  children: readonly Blockref[],
  inFile: boolean,
): void {
  const problem = keyProblem(parent, children);
  if (!problem) return;
  // Such a blockref can only have come from the medium, and a sound new one may collide with it.
  const alien = [parent, ...children].find((ref, i) =>
    (i > 0 || ref.type === BlockType.indirect) && !belongs(ref, inFile)
  );
  if (alien) throw new BlockError("key-range", alien, `blockref covers 2^${alien.keybits} keys`);
  invariant(false, `a block would hold ${problem}`);
}

function keyProblem(parent: Blockref, children: readonly Blockref[]): string | undefined {
  const isBounded = parent.type === BlockType.indirect;
  for (let i = 0; i < children.length; i++) {
    const { keyHigh, keyLow, keybits } = children[i];
    if (isBounded && (keybits > parent.keybits || !parent.covers(keyHigh, keyLow))) {
      return "a key outside its range";
    }
    if (i === 0) continue;
    const previous = children[i - 1];
    if (previous.startsAfter(keyHigh, keyLow) || previous.covers(keyHigh, keyLow)) {
      return "keys that overlap or are unsorted";
    }
  }
  return undefined;
}

/** Whether a sound file or directory can hold a blockref of this type and width. */
function belongs({ type, keybits }: Blockref, inFile: boolean): boolean {
  if (type === BlockType.indirect) return !inFile || keybits >= MAX_RADIX;
  return inFile === (type === BlockType.data) && keybits === (inFile ? MAX_RADIX : 0);
}

/** `header` still has the transaction id (TID) of the last commit, and `tid` is that of this one. */
export function assertCommittable(
  media: Media,
  header: VolumeHeader,
  root: Chain,
  tid: number,
): void {
  // Real ones stay far below this, and each of ours is one more than the last.
  if (!Number.isSafeInteger(tid)) throw new CorruptionError("a transaction id is beyond 2^53");
  invariant(tid > header.mirror_tid, "the new volume header would not outrank the last");
  invariant(root.mirror_tid <= tid, "the tree would be newer than the freemap");
  invariant(root.type === BlockType.inode && root.key === 0, "the tree has lost its super-root");
  const problem = geometryProblem(header, media.members);
  invariant(!problem, `the new volume header ${problem}`);
}
