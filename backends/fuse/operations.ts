/** The library functions that a mount's server runs for other processes. */
import { InputError } from "../../core/fs/errors.ts";

/** Each area lists its functions in one module, which is loaded when the first is called. */
const AREAS = new Map<string, () => Promise<object>>([
  ["files", () => import("../files/operations.ts")],
  ["build", () => import("../images/operations.ts")],
  ["hammer", () => import("../admin/hammer/operations.ts")],
  ["hammer2", () => import("../admin/hammer2/operations.ts")],
  ["inspect", () => import("../inspect/operations.ts")],
  ["repair", () => import("../repair/operations.ts")],
  ["mirror", () => import("../mirror/operations.ts")],
]);

/** `name` is `AREA.FUNCTION`. */
export async function findOperation(name: string): Promise<(...args: unknown[]) => unknown> {
  const [area, key] = name.split(".");
  const found = Object.entries(await AREAS.get(area)?.() ?? {}).find(([name]) => name === key)?.[1];
  if (typeof found === "function") return found;
  throw new InputError(`the mount's server is too old to know ${name}; mount it again`);
}
