/** Limits on the depth of trees and the length of symlink targets. */
import { UnsupportedError } from "./errors.ts";

const MAX_LEVELS = 4096;
const MAX_CHARACTERS = 32_768;
const SHOWN_CHARACTERS = 80;

/**
 * For whatever walks a tree by paths, at a cost that grows with the square of its depth. The
 * limits are beyond what any system call takes.
 */
export function checkPathLimits(path: string): void {
  if (path.length <= 2 * MAX_LEVELS) return;
  const isLong = path.length > MAX_CHARACTERS;
  if (!isLong && path.split("/").length <= MAX_LEVELS) return;
  const excess = isLong ? `${MAX_CHARACTERS} characters` : `${MAX_LEVELS} levels`;
  throw new UnsupportedError(`the tree has a path of more than ${excess}`)
    .during("walk", `${path.slice(0, SHOWN_CHARACTERS)}...`);
}

/** The longest symlink target that DragonFly's kernel can follow, on either format. */
export const KERNEL_TARGET_BYTES = 1023;
