import type { Loss } from "../../core/tree/losses.ts";
import { warn } from "../output.ts";

export function warnOfLosses(losses: readonly Loss[]): void {
  for (const { what, count, example } of losses) {
    warn(`warning: ${what} were not kept (${example}${count > 1 ? ` and ${count - 1} more` : ""})`);
  }
}
