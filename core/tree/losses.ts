import { compareNames } from "../names.ts";
import type { LossListener } from "./events.ts";

/** One kind of thing that could not be kept. */
export interface Loss {
  /** A plural, such as "extended attributes". */
  what: string;
  count: number;
  /** The first path that it happened to. */
  example: string;
}

/** Counts losses by kind, so that each kind is reported once. */
export class LossTally {
  readonly #byKind = new Map<string, Loss>();

  readonly listener: LossListener = (what: string, path: string): void => {
    const loss = this.#byKind.get(what);
    if (loss) loss.count++;
    else this.#byKind.set(what, { what, count: 1, example: path || "." });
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
