/**
 * Calls a library function in a mount's server. `served_call.ts` is the server's side.
 *
 * Callbacks among the arguments run in this process, in the order in which the server calls them.
 * One whose option is named `on…` is a notification: the server does not wait for it. For any
 * other, the server gets a promise of the result. A callback that throws ends the whole call with
 * its error. An abort signal among the arguments aborts its stand-in in the server, and if the
 * function then fails, the call fails with the signal's own reason.
 *
 * The server may be another user's. It can call only the callbacks that it was given.
 */
import { FsError, hasCode } from "../../core/fs/errors.ts";
import { host } from "../host/host.ts";
import type { OurMount } from "../host/mount_table.ts";
import { onDeno } from "../host/node.ts";
import { workingDirectory } from "../host/paths.ts";
import { PROTOCOL, reach, tryToReachOwn, unlessFailed } from "./channel.ts";
import { decode, encode } from "../host/values.ts";

/** Each `json` here is encoded, and its bytes are those of the message. */
export interface CallRequest {
  name: string;
  /** The arguments. */
  json: unknown;
  cwd: string;
  umask: number;
}

export type ServerMessage =
  | { kind: "result" | "error"; json: unknown }
  | { kind: "callback"; id: number; json: unknown; replyTo?: number };

export type CallerMessage =
  | { kind: "reply"; to: number; json: unknown }
  | { kind: "abort"; id: number };

type Callback = (...args: unknown[]) => unknown;

/** Any user can make a mount that claims to be of any image, so only our own are believed. */
export function isOwnServer(mount: OurMount): boolean {
  const channel = onDeno ? tryToReachOwn(mount) : undefined;
  channel?.close();
  return channel !== undefined;
}

export async function callInServer<T>(
  mount: OurMount,
  name: string,
  args: readonly unknown[],
): Promise<T> {
  const kept = new Map<number, object>();
  const { json, bytes } = encode(args, (one) => kept.set(kept.size + 1, one).size);
  const channel = reach(mount);
  const send = (message: CallerMessage, bytes?: Uint8Array): void => channel.send(message, bytes);
  const ended = new AbortController();
  let failure: { error: unknown } | undefined;

  async function answer(callback: Callback, args: unknown[], to: number): Promise<void> {
    try {
      const { json, bytes } = encode(await callback(...args));
      if (!ended.signal.aborted) send({ kind: "reply", to, json }, bytes);
    } catch (error) {
      failure ??= { error };
      channel.close();
    }
  }

  try {
    const request: CallRequest = { name, json, cwd: workingDirectory(), umask: host.umask() };
    channel.send({ protocol: PROTOCOL, do: "call", ...request }, bytes);
    for (const [id, signal] of kept) {
      if (!(signal instanceof AbortSignal)) continue;
      signal.addEventListener("abort", () => send({ kind: "abort", id }), { signal: ended.signal });
    }
    for (let received; (received = await channel.receive<ServerMessage>());) {
      const message = unlessFailed(received.body);
      const value = decode({ json: message.json, bytes: received.bytes });
      if (message.kind === "error") throw reasonFor(value, kept.values());
      if (message.kind !== "callback") return value as T;
      const callback = kept.get(message.id) as Callback | undefined;
      if (typeof callback !== "function" || !Array.isArray(value)) {
        throw new FsError("EIO", `the server of ${mount.mountPoint} broke the protocol`);
      }
      if (message.replyTo === undefined) callback(...value);
      else answer(callback, value, message.replyTo);
    }
    if (failure) throw failure.error;
    throw new FsError("EIO", `the server of ${mount.mountPoint} ended during the command`);
  } finally {
    ended.abort();
    channel.close();
  }
}

/** A server fails with EPIPE when it has been told to stop. Only the caller knows why it was. */
function reasonFor(error: unknown, kept: Iterable<object>): unknown {
  const signal = [...kept].filter((one) => one instanceof AbortSignal).find((one) => one.aborted);
  return signal && hasCode(error, "EPIPE") ? signal.reason : error;
}
