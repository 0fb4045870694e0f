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

  get losses(): Loss[] {
    return [...this.#byKind.values()];
  }
}
