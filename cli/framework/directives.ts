/** What the declarations of DragonFly's tools and their directives share. */
import type { Compatibility, Option } from "./command.ts";

export function verbose(summary: string): Option & { name: "verbose"; repeats: true } {
  return { name: "verbose", short: "v", repeats: true, summary };
}

export function quiet(summary = "Print only errors"): Option & { name: "quiet"; repeats: true } {
  return { name: "quiet", short: "q", repeats: true, summary };
}

export const WORKS: Compatibility = { status: "works" };

export function differs(note: string): Compatibility {
  return { status: "differs", note };
}
