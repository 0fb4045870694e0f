/** Tells the user what did not arrive as it was. */
import { joinPath } from "../../core/fs/names.ts";
import type { DamageListener } from "../../core/tree/damage.ts";
import { describeLoss, type Loss } from "../../core/tree/losses.ts";
import { reportError, warn } from "../framework/output.ts";

export function warnOfLosses(losses: readonly Loss[]): void {
  for (const loss of losses) warn(`warning: ${describeLoss(loss)}`);
}

/** Names each damaged file below the location `top`. The command will end with a failure status. */
export function damageReporter(top: string): DamageListener {
  return (error, path) => {
    error.path = joinPath(top, path);
    reportError(error);
  };
}
