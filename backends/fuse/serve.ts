/** Makes a mount: by serving it, or by adding it to the process that already serves its volume. */
import { FsError, hasCode } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import { mountFuse, unmountFuse } from "../host/fuse_mount.ts";
import { host } from "../host/host.ts";
import { libc } from "../host/libc.ts";
import { mountAt, mountsOfVolume, readMountTable } from "../host/mount_table.ts";
import type { AccessOptions } from "../images/access.ts";
import { spawnServer, tellStarter } from "./background.ts";
import { type Channel, tryToReachOwn } from "./channel.ts";
import { atMost } from "./kernel/answer.ts";
import { Log } from "./log.ts";
import { kernelOptions } from "./options.ts";
import type { MountSpec } from "./mount_spec.ts";
import { unmount } from "./unmount.ts";

const SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;
/** After a plain umount(8), the last server may still be writing. */
const BUSY_TRIES = 20;
const BUSY_WAIT_MS = 100;
/** How long callers have to take their last answers, once the volume is closed. */
const LAST_ANSWERS_MS = 1000;

/** Returns once the mount is ready, in a server that outlasts this process. */
export async function startServer(spec: MountSpec, options: AccessOptions): Promise<void> {
  const joined = await join(spec);
  if (joined) joined.close();
  else await spawnServer(spec, options);
}

/** Returns when the mount is gone and everything is on the device. */
export async function serveInForeground(spec: MountSpec, options: AccessOptions): Promise<void> {
  const joined = await serve(spec, new Log(options));
  if (!joined) return;
  const stopped = Promise.withResolvers<void>();
  const stopListening = onSignals(stopped.resolve);
  const stop = (): Promise<void> => unmount(spec.mountPoint, { ...options, force: true });
  await Promise.race([joined.ask({}), stopped.promise.then(stop)]).finally(() => {
    stopListening();
    joined.close();
  });
}

/** All that a process which `spawnServer` started does. Returns its exit status. */
export async function serveInBackground(spec: MountSpec): Promise<number> {
  const log = new Log({
    onWarning: (warning) => tellStarter({ warning }),
    onNotice: (notice) => tellStarter({ notice }),
  });
  let isReady = false;
  const announce = (): void => {
    log.useSyslog();
    tellStarter({ isReady: isReady = true });
  };
  try {
    if (await serve(spec, log, announce)) announce();
    return 0;
  } catch (error) {
    if (isReady) log.error(error, spec.source);
    else tellStarter({ error });
    return 1;
  }
}

/** Serves the mount until it is gone. If another server takes it, returns the channel to that. */
async function serve(
  spec: MountSpec,
  log: Log,
  onReady?: () => void,
): Promise<Channel | undefined> {
  const [{ answerCallers, conversationsEnded }, { MountedVolume }, { Server }] = await Promise.all([
    import("./control.ts"),
    import("./mounted_volume.ts"),
    import("./server.ts"),
  ]);
  let disk;
  for (let tries = 1; !disk; tries++) {
    const joined = await join(spec);
    if (joined) return joined;
    try {
      disk = new MountedVolume(spec, (message) => log.warn(message));
    } catch (error) {
      if (!hasCode(error, "EBUSY") || tries === BUSY_TRIES) throw error;
      await new Promise((resolve) => setTimeout(resolve, BUSY_WAIT_MS));
    }
  }
  const { type } = disk.volume;
  const server = new Server(disk, log, (mount) => answerCallers(server, mount));
  const logRejection = (event: PromiseRejectionEvent): void => {
    event.preventDefault();
    log.error(event.reason);
  };
  const stopListening = onSignals(() => server.stop());
  addEventListener("unhandledrejection", logRejection);
  try {
    Deno.chdir("/");
    await server.mount(spec, (readOnly) => Promise.resolve(attach(spec, type, readOnly)));
    onReady?.();
    await server.closed.finally(() => atMost(LAST_ANSWERS_MS, conversationsEnded()));
    return undefined;
  } finally {
    // A program that served in the foreground goes on, and must be able to be interrupted again.
    stopListening();
    removeEventListener("unhandledrejection", logRejection);
  }
}

/** Listens for the signals that end a mount. Returns the function that stops listening. */
function onSignals(listener: () => void): () => void {
  for (const signal of SIGNALS) Deno.addSignalListener(signal, listener);
  return () => SIGNALS.forEach((signal) => Deno.removeSignalListener(signal, listener));
}

/** Adds the mount to a server of this user's that has the volume open, if there is one. */
async function join(spec: MountSpec): Promise<Channel | undefined> {
  for (const mount of mountsOfVolume(spec.volumes[0])) {
    const channel = tryToReachOwn(mount);
    if (!channel) continue;
    try {
      const { type, readOnly } = await channel.ask<{ type: FormatName; readOnly: boolean }>({
        do: "mount",
        spec,
      });
      const { id, fd } = attach(spec, type, readOnly);
      await channel.ask({ id }, fd).finally(() => libc.close(fd)).catch((error) => {
        unmountFuse(spec.mountPoint, true);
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

function attach(spec: MountSpec, type: FormatName, readOnly: boolean): { id: string; fd: number } {
  const { source, mountPoint, kernel } = spec;
  const options = kernelOptions(kernel, readOnly, host.uid());
  const fd = mountFuse({ source, mountPoint, subtype: type, options });
  const entry = mountAt(readMountTable(), mountPoint);
  if (entry?.mountPoint === mountPoint) return { id: entry.id, fd };
  libc.close(fd);
  unmountFuse(mountPoint, true);
  throw new FsError("ENOENT", "mounting needs /proc, to find the mount again");
}
