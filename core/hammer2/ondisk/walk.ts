/** Visits every block in use, for freeing space and for rebuilding the freemap. */
import type { Steps } from "../../base/steps.ts";
import { BlockError, checkPlacement, isContainer, readChildren } from "./block.ts";
import { type Blockref, BlockType, MAX_TREE_DEPTH } from "./layout.ts";
import type { Media } from "./media.ts";

const MAX_REMEMBERED = 1 << 19;
/** The super-root, a PFS and a file. Deeper nesting could multiply the paths without end. */
const MAX_NESTED_INODES = 3;

/**
 * Visits each block at or below `root` at least once, except below those for which `visit` returns
 * false. Each block that is read is a step. Throws a `CorruptionError` if damage hides any block.
 * `seen` remembers finished indirect blocks, so that what snapshots share is read only once.
 */
export function* walkBlocks(
  media: Media,
  root: Blockref,
  visit: (ref: Blockref) => boolean | void,
  seen: Set<number> = new Set(),
): Steps<void> {
  // From the root down: each block, its children still to visit, and the inodes on the way to them.
  const path: { parent?: Blockref; left: Blockref[]; inodes: number }[] = [
    { left: [root], inodes: 0 },
  ];
  while (path.length > 0) {
    const { parent, left, inodes: above } = path[path.length - 1];
    const ref = left.pop();
    if (!ref) {
      path.pop();
      const isIndirect = parent?.type === BlockType.indirect;
      if (isIndirect && seen.size < MAX_REMEMBERED) seen.add(parent.data_off);
      continue;
    }
    if (ref.type === BlockType.dirent && ref.radix === 0) continue;
    checkPlacement(media, ref);
    if (visit(ref) === false || !isContainer(ref.type)) continue;
    if (ref.type === BlockType.indirect && seen.has(ref.data_off)) continue;
    if (path.length > MAX_NESTED_INODES * MAX_TREE_DEPTH + 1) {
      throw new BlockError("depth", ref, "block lies too deep");
    }
    const inodes = above + (ref.type === BlockType.inode ? 1 : 0);
    if (inodes > MAX_NESTED_INODES) {
      throw new BlockError("block-type", ref, "block is inside a file");
    }
    path.push({ parent: ref, left: readChildren(media, ref).reverse(), inodes });
    yield;
  }
}
