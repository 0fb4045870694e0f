/** What DragonFly's tools act on when they are given no operand. */
import { type AccessOptions, type FormatName, InputError } from "../../api/base.ts";
import { isInMount, mountedFileSystems } from "../../api/mount.ts";

/** One mount point for each mounted file system of the format. `advice` ends the error if none is. */
export function everyMount(
  type: FormatName,
  access: AccessOptions,
  advice = "name an image",
): string[] {
  const mountPoints = mountedFileSystems(type, access);
  if (mountPoints.length > 0) return mountPoints;
  throw new InputError(`no ${type.toUpperCase()} file system is mounted; ${advice}`);
}

export function isHereInMount(): boolean {
  return isInMount(".");
}
