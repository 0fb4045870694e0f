/** Messages between a mount's server and its callers: each a JSON object, and perhaps some bytes. */
import type { HammerCounters } from "../../core/hammer/ondisk/counters.ts";
import { host } from "../host/host.ts";
import { C } from "../host/libc.ts";
import type { OurMount } from "../host/mount_table.ts";
import { onDeno } from "../host/node.ts";
import { ready } from "../host/readiness.ts";
import { UnixSocket } from "../host/unix_socket.ts";
import {
  describeError,
  FsError,
  HammerfsError,
  isErrorCode,
  UnsupportedError,
} from "../../core/fs/errors.ts";
import { decodeName } from "../../core/fs/names.ts";
import { KiB, MiB } from "../../core/base/size.ts";
import { atMost } from "./kernel/answer.ts";
import { mayAdminister } from "../host/paths.ts";
import { asFault } from "../host/values.ts";

/** Changes whenever the messages do. A server may be much older than the program that calls it. */
export const PROTOCOL = 2;
const PACKET_BYTES = 64 * KiB;
const MAX_MESSAGE_BYTES = 512 * MiB;
const DESCRIBE_WAIT_MS = 2000;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** For a mount in use: `plain` refuses, `lazy` lets it end with its last user, `force` ends it. */
export type UnmountMode = "plain" | "lazy" | "force";

/** A server's answer to `describe`. */
export interface Description {
  volumes: readonly string[];
  /** HAMMER2: the names of its PFSs (pseudo file systems), the separate trees of the volume. */
  pfs: string[];
  /** Whether the volume is open for writing, as it is for a mirror even where the mount is not. */
  isWriting?: boolean;
  /** Why it refuses all writes, after a device error. */
  stoppedBy?: string;
  counters?: HammerCounters & { requests: number };
}

export interface Received<Body> {
  body: Body;
  bytes: Uint8Array;
  fd?: number;
}

interface Failure {
  failure?: { code: string; reason: string };
}

export class Channel {
  readonly socket: UnixSocket;
  readonly #queue: { packet: Uint8Array; fd?: number }[] = [];
  readonly #packet = new Uint8Array(PACKET_BYTES);
  #queuedBytes = 0;
  #sending: Promise<void> | undefined;

  constructor(socket: UnixSocket) {
    this.socket = socket;
  }

  /** Queues a message. One for a peer that has gone is dropped. */
  send(body: object, bytes: Uint8Array = new Uint8Array(0), fd?: number): void {
    const text = encoder.encode(JSON.stringify(body));
    const whole = new Uint8Array(8 + text.length + bytes.length);
    new Uint32Array(whole.buffer, 0, 2).set([text.length, bytes.length]);
    whole.set(text, 8);
    whole.set(bytes, 8 + text.length);
    for (let at = 0; at < whole.length; at += PACKET_BYTES) {
      const packet = whole.subarray(at, at + PACKET_BYTES);
      this.#queue.push({ packet, fd: at === 0 ? fd : undefined });
    }
    this.#queuedBytes += whole.length;
    this.#push();
    if (this.#queue.length > 0) this.#sending ??= this.#sendRest();
  }

  /** Sends what the peer has room for, and returns how many bytes are still waiting. */
  backlog(): number {
    this.#push();
    return this.#queuedBytes;
  }

  async sent(): Promise<void> {
    await this.#sending;
  }

  /** Resolves when all is sent, and never before other work has had a turn. */
  async drained(): Promise<void> {
    await this.#sending;
    if (this.socket.fd >= 0) await ready([this.socket.fd], C.POLLOUT);
  }

  /** Undefined when the peer has gone. */
  async receive<Body>(): Promise<Received<Body> | undefined> {
    const first = await this.#next();
    if (!first || first.length < 8) return undefined;
    const [textBytes, dataBytes] = new Uint32Array(this.#packet.buffer, 0, 2);
    if (textBytes + dataBytes > MAX_MESSAGE_BYTES) return undefined;
    const whole = new Uint8Array(8 + textBytes + dataBytes);
    for (let at = 0, next: typeof first | undefined = first;; next = await this.#next()) {
      if (!next || at + next.length > whole.length) return undefined;
      whole.set(this.#packet.subarray(0, next.length), at);
      if ((at += next.length) === whole.length) break;
    }
    const body = JSON.parse(decoder.decode(whole.subarray(8, 8 + textBytes)));
    return { body, bytes: whole.subarray(8 + textBytes), fd: first.fd };
  }

  /** Receives an answer, and throws it if it is a failure. */
  async answer<Body>(): Promise<Body> {
    const message = await this.receive<Body & Failure>();
    if (!message) throw new FsError("ENXIO", "the mount's server has ended");
    return unlessFailed(message.body);
  }

  ask<Body>(body: object, fd?: number): Promise<Body> {
    this.send({ protocol: PROTOCOL, ...body }, undefined, fd);
    return this.answer();
  }

  /** Makes a request that is the whole conversation, and closes the channel. */
  askOnce<Body>(body: object): Promise<Body> {
    return this.ask<Body>(body).finally(() => this.close());
  }

  close(): void {
    this.socket.close();
  }

  #push(): void {
    let sent = 0;
    try {
      for (const { packet, fd } of this.#queue) {
        if (!this.socket.send(packet, fd)) break;
        sent++;
        this.#queuedBytes -= packet.length;
      }
    } catch {
      // `receive` is what reports that the peer has gone.
      [sent, this.#queuedBytes] = [this.#queue.length, 0];
    }
    this.#queue.splice(0, sent);
  }

  async #sendRest(): Promise<void> {
    do {
      await (this.socket.fd >= 0 && ready([this.socket.fd], C.POLLOUT));
      this.#push();
    } while (this.#queue.length > 0);
    this.#sending = undefined;
  }

  async #next(): Promise<{ length: number; fd?: number } | undefined> {
    while (this.socket.fd >= 0) {
      const got = this.socket.receive(this.#packet);
      if (got) return got.length > 0 ? got : undefined;
      await ready([this.socket.fd], C.POLLIN);
    }
    return undefined;
  }
}

export function asFailure(error: unknown): Failure {
  const known = error instanceof HammerfsError ? error : asFault(error);
  return { failure: { code: known.code, reason: describeError(known) } };
}

export function unlessFailed<Body>(body: Body & Failure): Body {
  const { failure } = body;
  if (failure) throw new FsError(isErrorCode(failure.code) ? failure.code : "EIO", failure.reason);
  return body;
}

/** Anyone may bind any abstract socket name, so ours end at random, and callers check the owner. */
export function listenFor(mountId: string): UnixSocket {
  return UnixSocket.listen(`hammerfs/${mountId}/${crypto.randomUUID()}`);
}

/** Undefined if the mount has lost its server. */
export function tryToReach(mount: OurMount): Channel | undefined {
  if (!mayAdminister(mount)) throw notAllowed(mount.mountPoint);
  if (!onDeno) {
    throw new UnsupportedError(
      `reaching the mount on ${mount.mountPoint} needs Deno, under which the hammerfs command runs`,
    );
  }
  const sockets = decodeName(host.readFile("/proc/self/net/unix"));
  const names = sockets.match(RegExp(`(?<= @)hammerfs/${mount.id}/[\\w-]+$`, "gm"));
  for (const name of new Set(names)) {
    const socket = UnixSocket.connect(name);
    if (socket?.peer().uid === mount.uid) return new Channel(socket);
    socket?.close();
  }
  return undefined;
}

/** Like `tryToReach`, but also undefined for another user's mount. */
export function tryToReachOwn(mount: OurMount): Channel | undefined {
  return mount.uid === host.uid() ? tryToReach(mount) : undefined;
}

/** What a mount's server says of itself. Undefined if it is gone, or too busy to answer soon. */
export async function tryToDescribe(mount: OurMount): Promise<Description | undefined> {
  const channel = onDeno && mayAdminister(mount) ? tryToReach(mount) : undefined;
  if (!channel) return undefined;
  let found: Description | undefined;
  const asked = channel.ask<Description>({ do: "describe" });
  await atMost(DESCRIBE_WAIT_MS, asked.then((description) => found = description));
  channel.close();
  return found;
}

export function reach(mount: OurMount): Channel {
  const channel = tryToReach(mount);
  if (channel) return channel;
  const { mountPoint } = mount;
  throw new FsError("ENXIO", `${mountPoint} has lost its server; unmount it, and mount it again`);
}

export function notAllowed(mountPoint: string): FsError {
  return new FsError("EPERM", `only its owner and root may administer the mount on ${mountPoint}`);
}
