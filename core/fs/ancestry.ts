/** Whether one directory lies within another, at a cost that need not grow with their depth. */
import { FsError } from "./errors.ts";
import type { FileSystem } from "./filesystem.ts";

type Tree = Pick<FileSystem, "root" | "stat" | "readdir">;
/** A search yields after each step. It returns undefined if it cannot tell. */
type Search = Generator<void, boolean | undefined>;

/** The shortcuts take one step for this many of the plain climb, so they add little if they fail. */
const STRIDE = 8;

/**
 * Whether `directory` is `ancestor` or lies below it. Three searches take turns, and the first to
 * know answers. So the cost is that of the shorter of two things: the way between the two
 * directories, and a listing of all that `ancestor` holds.
 */
export function isWithin(fs: Tree, directory: number, ancestor: number): boolean {
  const passed = new Set<number>();
  const aboveAncestor = new Set<number>();
  const others = [climb(fs, ancestor, aboveAncestor, passed), descend(fs, ancestor, directory)];
  for (let at = directory; at !== ancestor; at = fs.stat(at).parent) {
    if (at === fs.root || aboveAncestor.has(at)) return false;
    // The parents in a damaged tree may loop.
    if (passed.has(at)) throw new FsError("ELOOP");
    if (passed.add(at).size % STRIDE !== 0 || ancestor === fs.root) continue;
    for (const search of others) {
      const answer = step(search);
      if (answer !== undefined) return answer;
    }
  }
  return true;
}

/** Damage that only a shortcut meets ends that shortcut, and the plain climb still answers. */
function step(search: Search): boolean | undefined {
  try {
    return search.next().value ?? undefined;
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}

/** Notes the directories above `start`. If the main climb has passed one, the answer is no. */
function* climb(fs: Tree, start: number, above: Set<number>, passed: Set<number>): Search {
  let { type, parent } = fs.stat(start);
  if (type !== "directory") return false;
  for (; parent !== fs.root && !above.has(parent); parent = fs.stat(parent).parent) {
    if (passed.has(parent)) return false;
    above.add(parent);
    yield;
  }
  return undefined;
}

function* descend(fs: Tree, top: number, wanted: number): Search {
  const found = new Set([top]);
  for (const directory of found) {
    for (const { ino, type } of fs.readdir(directory)) {
      if (ino === wanted) return true;
      if (type === "directory") found.add(ino);
      yield;
    }
  }
  return false;
}
