/** Ends a mount, once its server has put everything on the device. */
import { unmountFuse } from "../host/fuse_mount.ts";
import { mountsOfVolume } from "../host/mount_table.ts";
import { launcherForNode } from "../host/program.ts";
import type { AccessOptions } from "../images/access.ts";
import { runCommand } from "./by_command.ts";
import { tryToReach, type UnmountMode } from "./channel.ts";
import { mountOn, notMounted } from "./mounted.ts";

/** The options of `unmount`. Without `lazy` or `force`, a mount that is in use is refused. */
export interface UnmountOptions extends Pick<AccessOptions, "onWarning" | "onNotice"> {
  /** Commit and detach it now, and let it end when its last user does. */
  lazy?: boolean;
  /** Commit and end it now, even if it is in use. */
  force?: boolean;
}

/** Unmounts a mount point, or every mount of an image. Returns when everything is on the device. */
export async function unmount(target: string, options: UnmountOptions = {}): Promise<void> {
  const { lazy, force, onWarning, onNotice } = options;
  const launcher = launcherForNode();
  if (launcher) {
    return void await runCommand([launcher, "umount"], { lazy, force }, [target], options);
  }
  const how: UnmountMode = force ? "force" : lazy ? "lazy" : "plain";
  const named = mountOn(target);
  const mounts = named ? [named] : mountsOfVolume(target).reverse();
  if (mounts.length === 0) throw notMounted(target);
  for (const mount of mounts) {
    const channel = tryToReach(mount);
    try {
      await channel?.ask({ do: "unmount", how });
      unmountFuse(mount.mountPoint, how !== "plain");
      if (!channel) {
        onWarning?.(`${mount.mountPoint} had lost its server, and what it had not committed`);
      } else if (
        (await channel.ask<{ livesOn: boolean }>({})).livesOn && how === "plain" && named
      ) {
        onNotice?.(
          `${mount.source} is committed, but a bind mount or another namespace still has it`,
        );
      }
    } finally {
      channel?.close();
    }
  }
}
