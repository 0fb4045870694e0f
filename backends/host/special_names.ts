/** A host directory may itself be on HAMMER, where some names lead to another PFS or to the past. */
import { FsError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { parseSuffix } from "../../core/fs/suffix.ts";
import { specialNameError } from "../../core/tree/special_names.ts";
import { system } from "./host.ts";
import { closing, type HostDirectory } from "./system.ts";

/** On HAMMER, this name stands for the directory that it is looked up in. */
const THE_PRESENT = "@@-1";

/**
 * Whether the directory would resolve the name to a PFS (pseudo file system) or a past time. The
 * directory is asked, not the table of mounts, so the answer also holds for HAMMER behind a bind
 * mount or a network.
 */
export function isSpecialIn(directory: HostDirectory, name: string): boolean {
  if (!parseSuffix(name)) return false;
  try {
    if (!directory.stat(THE_PRESENT)) return false;
    // A name that is found and yet not listed is no entry.
    const listed = directory.list();
    return [THE_PRESENT, name].some((one) => directory.stat(one) && !listed.includes(one));
  } catch (error) {
    // Other file systems simply have no such name, so this one has tried to resolve it.
    if (error instanceof FsError) return true;
    throw error;
  }
}

export function refuseSpecialIn(directory: HostDirectory, name: string): void {
  if (!isSpecialIn(directory, name)) return;
  throw specialNameError(name).during("open", joinPath(directory.path, name));
}

/** Like `refuseSpecialIn`, for a directory that exists and is not yet open. */
export function refuseSpecialAt(path: string, name: string): void {
  if (!parseSuffix(name)) return;
  closing(system().cwd.openDirectory(path, true), (directory) => refuseSpecialIn(directory, name));
}
