/** How a command leaves for the process that serves a mount. `run.ts` catches it, and sends it. */
import { isOurs, type OurMount, readMountTable } from "../../backends/host/mount_table.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";

/** No `HammerfsError`, so that whatever reports those and carries on lets this one pass. */
export class Handover extends Error {
  override name = "Handover";
  readonly mounts: readonly OurMount[];
  /** Whether the command lacks an operand, and is to get each mount point as one. */
  readonly needsOperand: boolean;

  constructor(mounts: readonly OurMount[], needsOperand = false) {
    super(`the command belongs to the server of ${mounts[0].mountPoint}`);
    this.mounts = mounts;
    this.needsOperand = needsOperand;
  }
}

/** For a directive that was given no file system: runs it again on each that is mounted. */
export function onEveryMount(type: FormatName, advice = "name an image"): never {
  const mounts = readMountTable().filter(isOurs).filter((mount) => mount.type === type);
  if (mounts.length > 0) throw new Handover(mounts, true);
  throw new InputError(`no ${type.toUpperCase()} file system is mounted; ${advice}`);
}
