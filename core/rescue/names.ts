/**
 * Hands out the names in one directory of a rescue's target. A damaged medium may ask for any name,
 * so each one is made valid and unique.
 */
import { decodeName, encodeName, isPlainName, MAX_NAME_BYTES } from "../fs/names.ts";

export class Names {
  readonly #taken: Set<string>;
  /** The last number that made each name unique. */
  readonly #serials = new Map<string, number>();
  readonly #isReserved: (name: string) => boolean;

  /** `isReserved` tells the names that the target would take for more than a name. */
  constructor(taken: Iterable<string> = [], isReserved = (_name: string): boolean => false) {
    this.#taken = new Set(taken);
    this.#isReserved = isReserved;
  }

  /** The names of a new directory in the same target. */
  below(): Names {
    return new Names([], this.#isReserved);
  }

  get isEmpty(): boolean {
    return this.#taken.size === 0;
  }

  /** Takes the name if it can be used as it is. */
  reserve(name: string): boolean {
    const isFree = isPlainName(name) && !this.#taken.has(name) && fit(name, "") === name &&
      !this.#isReserved(name);
    if (isFree) this.#taken.add(name);
    return isFree;
  }

  /** Takes the nearest name that ends in `suffix`. */
  make(name: string, suffix = ""): string {
    const stem = isPlainName(name) ? name : `_${name.replace(/[/\0]/g, "_")}`;
    const wanted = fit(stem, suffix);
    for (let made = wanted;;) {
      if (this.reserve(made)) return made;
      const serial = (this.#serials.get(wanted) ?? 0) + 1;
      this.#serials.set(wanted, serial);
      made = fit(stem, `.${serial}${suffix}`);
    }
  }
}

/** Cuts a name so that a suffix fits behind it. */
export function fit(stem: string, suffix: string): string {
  const room = MAX_NAME_BYTES - suffix.length;
  if (stem.length * 3 <= room) return stem + suffix;
  const bytes = encodeName(stem);
  if (bytes.length <= room) return stem + suffix;
  let end = room;
  while (end > room - 3 && bytes[end] >> 6 === 2) end--;
  return decodeName(bytes, 0, end) + suffix;
}
