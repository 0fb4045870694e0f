/** Makes a mount: by serving it, or by adding it to the process that already serves its volume. */
import { mountFuse, terminated, unmountFuse } from "../host/fuse_mount.ts";
import { host } from "../host/host.ts";
import { C, libc } from "../host/libc.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { mountAt, mountsOfVolume, readMountTable } from "../host/mount_table.ts";
import { FsError, hasCode } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import { selfCommand, sleep } from "../../cli/invocation.ts";
import { type Channel, tryToReach } from "./channel.ts";
import { kernelOptions } from "./options.ts";
import type { Plan } from "./plan.ts";

/** How a process that was started to serve in the background learns what. */
export const PLAN_VARIABLE = "HAMMERFS_MOUNT_PLAN";
/** The byte with which it ends what it has to say on standard error. No message holds one. */
const READY = 0;
const F_SETFD = 2;
const FD_CLOEXEC = 1;
const SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;
/** After a plain umount(8), the last server may still be writing. */
const BUSY_TRIES = 20;
const BUSY_WAIT_MS = 100;

/** Returns the exit status, once the mount is ready or has failed. */
export async function mountInBackground(plan: Plan): Promise<number> {
  const joined = await join(plan);
  joined?.close();
  if (joined) return 0;
  keepDescriptorsFromChildren();
  const child = selfCommand(["mount", "-f", plan.source, plan.mountPoint], {
    env: { [PLAN_VARIABLE]: JSON.stringify(plan) },
    cwd: "/",
    stdin: "null",
    stdout: "null",
    stderr: "piped",
    detached: true,
  }).spawn();
  let hasComplained = false;
  for await (const said of child.stderr) {
    const isReady = said.at(-1) === READY;
    host.writeAll(2, isReady ? said.subarray(0, -1) : said);
    if (isReady) return child.unref(), 0;
    hasComplained = true;
  }
  const { code } = await child.status;
  if (!hasComplained) throw new FsError("EIO", `the server ended with status ${code}`);
  return 1;
}

/** A server that held its caller's pipes and locks would keep others waiting for them. */
function keepDescriptorsFromChildren(): void {
  for (const { name } of Deno.readDirSync("/proc/self/fd")) {
    if (Number(name) > 2) mountLibc().fcntl(Number(name), F_SETFD, FD_CLOEXEC);
  }
}

/** Returns when the mount is gone and everything is on the device. */
export async function mountAndServe(plan: Plan, isBackground: boolean): Promise<void> {
  const [{ answerCallers, conversationsEnded }, { Log }, { MountedVolume }, { Server }] =
    await Promise.all([
      import("./control.ts"),
      import("./log.ts"),
      import("./mounted_volume.ts"),
      import("./server.ts"),
    ]);
  const log = new Log();
  let disk;
  for (let tries = 1; !disk; tries++) {
    const joined = await join(plan);
    if (joined) return isBackground ? announceReady() : stayUntilGone(joined, plan);
    try {
      disk = new MountedVolume(plan, (message) => log.warn(message));
    } catch (error) {
      if (!hasCode(error, "EBUSY") || tries === BUSY_TRIES) throw error;
      await sleep(BUSY_WAIT_MS);
    }
  }
  const { type } = disk.volume;
  const server = new Server(disk, log, (mount) => answerCallers(server, mount));
  for (const signal of SIGNALS) Deno.addSignalListener(signal, () => server.stop());
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    log.error(event.reason);
  });
  Deno.chdir("/");
  await server.mount(plan, (readOnly) => Promise.resolve(attach(plan, type, readOnly)));
  if (isBackground) {
    log.useSyslog();
    announceReady();
  }
  await server.closed.finally(() => Promise.race([conversationsEnded(), sleep(1000)]))
    .catch((error) => {
      if (isBackground) log.error(error, plan.source);
      throw error;
    });
}

/** Undefined unless a server of this user's has the volume open. */
async function join(plan: Plan): Promise<Channel | undefined> {
  for (const mount of mountsOfVolume(plan.volumes[0])) {
    const channel = mount.uid === host.uid() ? tryToReach(mount) : undefined;
    if (!channel) continue;
    try {
      const { type, readOnly } = await channel.ask<{ type: FormatName; readOnly: boolean }>({
        do: "mount",
        plan,
      });
      const { id, fd } = attach(plan, type, readOnly);
      await channel.ask({ id }, fd).finally(() => libc.close(fd)).catch((error) => {
        unmountFuse(plan.mountPoint, true);
        throw error;
      });
      return channel;
    } catch (error) {
      channel.close();
      if (!hasCode(error, "ENXIO")) throw error;
    }
  }
  return undefined;
}

function attach(plan: Plan, type: FormatName, readOnly: boolean): { id: string; fd: number } {
  const { source, mountPoint, kernel } = plan;
  const options = kernelOptions(kernel, readOnly, host.uid());
  const fd = mountFuse({ source, mountPoint, subtype: type, options });
  const entry = mountAt(readMountTable(), mountPoint);
  if (entry?.mountPoint === mountPoint) return { id: entry.id, fd };
  libc.close(fd);
  unmountFuse(mountPoint, true);
  throw new FsError("ENOENT", "mounting needs /proc, to find the mount again");
}

async function stayUntilGone(channel: Channel, { mountPoint }: Plan): Promise<void> {
  const { unmount } = await import("../../cli/mount/umount.ts");
  const stopped = new Promise<void>((resolve) => {
    for (const signal of SIGNALS) Deno.addSignalListener(signal, resolve);
  });
  await Promise.race([channel.ask({}), stopped.then(() => unmount(mountPoint, "force"))]);
}

/** Tells the process that started this one, and lets go of its pipe. */
function announceReady(): void {
  host.writeAll(2, Uint8Array.of(READY));
  const nowhere = libc.openat(C.AT_FDCWD, terminated("/dev/null"), C.O_RDWR, 0);
  mountLibc().dup2(nowhere, 2);
  libc.close(nowhere);
}
