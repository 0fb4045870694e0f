/** Counts and describes what a copy cannot keep, such as extended attributes. */
import { KERNEL_TARGET_BYTES } from "../fs/limits.ts";
import { compareNames, encodeName } from "../fs/names.ts";
import type { LossListener, TreeEntry } from "./events.ts";

/** One kind of thing that could not be kept. */
export interface Loss {
  /** A plural, such as "extended attributes". */
  what: string;
  /** How many files it happened to. */
  count: number;
  /** The first path that it happened to. */
  example: string;
  /** Only for what is stored faithfully, but lost on DragonFly: what becomes of it there. */
  effect?: string;
}

const LONG_TARGETS = `symlink targets over ${KERNEL_TARGET_BYTES} bytes`;
const EARLY_TIMES = "times before 1970";
const EFFECTS = new Map([
  [LONG_TARGETS, "cannot be followed on DragonFly"],
  [EARLY_TIMES, "show as a far future on DragonFly"],
]);

/** For an entry that goes into an image: reports what DragonFly's kernel will not read back. */
export function noteUnreadable(
  entry: Pick<TreeEntry, "path" | "attributes" | "target" | "linkTo">,
  onLoss: LossListener,
): void {
  const { path, target, linkTo, attributes: { mtimeUs = 0, atimeUs = 0, ctimeUs = 0 } } = entry;
  if (linkTo !== undefined) return;
  if (mtimeUs < 0 || atimeUs < 0 || ctimeUs < 0) onLoss(EARLY_TIMES, path);
  if (target && encodeName(target).length > KERNEL_TARGET_BYTES) onLoss(LONG_TARGETS, path);
}

/** The first loss of a kind. */
export function lossOf(what: string, path: string): Loss {
  const effect = EFFECTS.get(what);
  return { what, count: 1, example: path || ".", ...effect && { effect } };
}

/** One line for a user. */
export function describeLoss({ what, count, example, effect = "were not kept" }: Loss): string {
  return `${what} ${effect} (${example}${count > 1 ? ` and ${count - 1} more` : ""})`;
}

/** Counts losses by kind, so that each kind is reported once. */
export class LossTally {
  readonly #byKind = new Map<string, Loss>();

  readonly listener: LossListener = (what: string, path: string): void => {
    const loss = this.#byKind.get(what);
    if (loss) loss.count++;
    else this.#byKind.set(what, lossOf(what, path));
  };

  /** Takes in the losses from other entries of the same sorted tree, as if told of all in order. */
  merge(others: readonly Loss[]): void {
    const place = ({ example }: Loss): string => example.replaceAll("/", "\0");
    const all = [...this.losses, ...others].sort((a, b) => compareNames(place(a), place(b)));
    this.#byKind.clear();
    for (const loss of all) {
      const first = this.#byKind.get(loss.what);
      if (first) first.count += loss.count;
      else this.#byKind.set(loss.what, { ...loss });
    }
  }

  get losses(): Loss[] {
    return [...this.#byKind.values()];
  }
}
