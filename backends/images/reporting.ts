/** Tells the caller of a library function about files that did not arrive as they were. */
import { joinPath } from "../../core/fs/names.ts";
import type { DamageListener } from "../../core/fs/damage.ts";
import { describeLoss, type Loss } from "../../core/tree/losses.ts";
import type { AccessOptions } from "./access.ts";

/** Gives `onWarning` one line for each kind of loss. */
export function warnOfLosses(losses: readonly Loss[], { onWarning }: AccessOptions): void {
  for (const loss of losses) onWarning?.(describeLoss(loss));
}

/**
 * Gives `onError` each damaged file below the location `top`. Without `onError` there is no listener,
 * and a walk then fails at the first damage.
 */
export function damageListener(
  top: string,
  { onError }: AccessOptions,
): DamageListener | undefined {
  return onError && ((error, path) => {
    error.path = joinPath(top, path);
    onError(error);
  });
}
