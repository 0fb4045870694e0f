/**
 * On HAMMER a name such as `@@-1:00001` leads to another PFS or to the past. A name that comes from
 * a tree must stay inside that tree, so whatever writes one refuses such a name before it looks.
 */
import { FsError } from "../fs/errors.ts";
import type { FileSystem } from "../fs/filesystem.ts";
import { isSpecialName } from "../fs/suffix.ts";

export function specialNameError(name: string): FsError {
  return new FsError("EINVAL", `HAMMER would read the name '${name}' as a PFS or a time`);
}

/** Throws if the file system would resolve any name in the path to a PFS or a time. */
export function refuseSpecialNames(fs: FileSystem, path: string): void {
  if (!path.includes("@@")) return;
  const special = path.split("/").find((name) => isSpecialName(fs, name));
  if (special !== undefined) throw specialNameError(special);
}
