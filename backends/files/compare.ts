/** Compares the trees at two locations. */
import type { Difference } from "../../core/tree/diff.ts";
import type { AccessOptions } from "../images/access.ts";
import { operate } from "../images/operate.ts";
import { damageListener } from "../images/reporting.ts";

/** The options of `compare`. A damaged file is given to `onError`, and is not compared. */
export interface CompareOptions extends AccessOptions {
  /** Gets each difference as it is found. They are then not collected, and the result is empty. */
  onDifference?: (difference: Difference) => void;
}

/**
 * What differs between two trees, parents first and siblings by name. The tops have the path ".".
 * What two snapshots share is skipped without being read. The times of directories are not compared.
 *
 * ```ts ignore
 * for (const { change, path } of await compare("disk.img@nightly", "disk.img")) {
 *   console.log(change, path);
 * }
 * ```
 */
export async function compare(
  before: string,
  after: string,
  options: CompareOptions = {},
): Promise<Difference[]> {
  const collected: Difference[] = [];
  const { onDifference = (one: Difference): void => void collected.push(one) } = options;
  const streaming = { ...options, onDifference };
  const locations = [before, after];
  await operate(
    { name: "files.compare", args: [before, after, streaming], locations, onlyReads: true },
    async (images) => {
      const { diffTrees } = await import("../../core/tree/diff.ts");
      const [old, now] = locations.map((text) => images.locate(text)).map((location) => ({
        ...images.resolve(location),
        onDamage: damageListener(location.text, options),
      }));
      for (const one of diffTrees(old, now)) onDifference({ ...one, path: one.path || "." });
    },
  );
  return collected;
}
