import { unmountFuse } from "../../backends/host/fuse_mount.ts";
import {
  isOurs,
  mountAt,
  mountsOfVolume,
  type OurMount,
  readMountTable,
} from "../../backends/host/mount_table.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { Call } from "../framework/command.ts";
import { print, reportError, shown, warn } from "../framework/output.ts";
import { tryToReach } from "../../backends/fuse/channel.ts";
import type { UnmountMode } from "../../backends/fuse/control.ts";
import { placeOf } from "../../backends/host/paths.ts";

export async function run(call: Call): Promise<void> {
  const how = call.has("force") ? "force" : call.has("lazy") ? "lazy" : "plain";
  for (const text of call.operands) {
    try {
      await unmount(text, how);
      if (call.has("verbose")) print(shown(`${text} unmounted`));
    } catch (error) {
      reportError(error, text);
    }
  }
}

/** Unmounts a mount point, or every mount of an image. Returns when all is on the device. */
export async function unmount(text: string, how: UnmountMode): Promise<void> {
  const at = mountOn(text);
  const mounts = at ? [at] : mountsOfVolume(text).reverse();
  if (mounts.length === 0) throw notMounted(text);
  for (const mount of mounts) {
    const channel = tryToReach(mount);
    try {
      await channel?.ask({ do: "unmount", how });
      unmountFuse(mount.mountPoint, how !== "plain");
      if (!channel) {
        warn(`warning: ${mount.mountPoint} had lost its server, and what it had not committed`);
      } else if ((await channel.ask<{ livesOn: boolean }>({})).livesOn && how === "plain" && at) {
        warn(`${mount.source} is committed, but a bind mount or another namespace still has it`);
      }
    } finally {
      channel?.close();
    }
  }
}

/** The mount of ours whose mount point the path is. */
export function mountOn(path: string): OurMount | undefined {
  const table = readMountTable();
  const place = placeOf(path.replace(/(?<=[^/])\/+$/, ""), table);
  const mount = mountAt(table, place);
  return isOurs(mount) && mount.mountPoint === place && path !== "" ? mount : undefined;
}

export function notMounted(text: string): InputError {
  return new InputError(`${text} is not mounted by hammerfs`);
}
