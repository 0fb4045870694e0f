/**
 * How a server in the background tells the process that started it how the start went. It writes
 * one line of JSON to standard error for each message, and then lets go of that pipe.
 */
import { FsError } from "../../core/fs/errors.ts";
import { terminated } from "../host/fuse_mount.ts";
import { host } from "../host/host.ts";
import { C, libc } from "../host/libc.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { helperArguments, MOUNT_SPEC_VARIABLE } from "../host/program.ts";
import type { AccessOptions } from "../images/access.ts";
import type { MountSpec } from "./mount_spec.ts";
import { decode, encode } from "../host/values.ts";

const F_SETFD = 2;
const FD_CLOEXEC = 1;

export interface StartMessage {
  warning?: string;
  notice?: string;
  error?: unknown;
  isReady?: boolean;
}

/** Starts a server for the spec, and returns once its mount is ready. */
export async function spawnServer(spec: MountSpec, options: AccessOptions): Promise<void> {
  // A server that held its starter's pipes and locks would keep others waiting for them.
  for (const { name } of Deno.readDirSync("/proc/self/fd")) {
    if (Number(name) > 2) mountLibc().fcntl(Number(name), F_SETFD, FD_CLOEXEC);
  }
  const child = new Deno.Command(Deno.execPath(), {
    // The server reads only the variable. The last arguments are for whoever lists the processes.
    args: [...helperArguments(), "mount", "-f", spec.source, spec.mountPoint],
    env: { [MOUNT_SPEC_VARIABLE]: JSON.stringify(spec) },
    cwd: "/",
    stdin: "null",
    stdout: "null",
    stderr: "piped",
    detached: true,
  }).spawn();
  let [unread, crash] = ["", ""];
  let failure: unknown;
  for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
    const lines = (unread + text).split("\n");
    unread = lines.pop() ?? "";
    for (const line of lines) {
      // Anything else comes from the runtime, which could not run the server.
      if (!line.startsWith("{")) crash ||= `: ${line}`;
      const json = line.startsWith("{") ? JSON.parse(line) : {};
      const message = decode({ json, bytes: new Uint8Array(0) }) as StartMessage;
      if (message.warning) options.onWarning?.(message.warning);
      if (message.notice) options.onNotice?.(message.notice);
      if (message.isReady) return child.unref();
      failure ??= message.error;
    }
  }
  const { code } = await child.status;
  throw failure ?? new FsError("EIO", `the server ended with status ${code}${crash}`);
}

/** The server's side. After `isReady`, its standard error leads nowhere. */
export function tellStarter(message: StartMessage): void {
  host.writeAll(2, new TextEncoder().encode(`${JSON.stringify(encode(message).json)}\n`));
  if (!message.isReady) return;
  const nowhere = libc.openat(C.AT_FDCWD, terminated("/dev/null"), C.O_RDWR, 0);
  mountLibc().dup2(nowhere, 2);
  libc.close(nowhere);
}
