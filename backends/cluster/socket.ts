/** Listens, connects, and runs DMSG links over TCP sockets in the event loop. */
import type { Server, Socket } from "node:net";
import { ByteQueue } from "../../core/dmsg/byte_queue.ts";
import { LinkError } from "../../core/dmsg/errors.ts";
import { Link, type Wire } from "../../core/dmsg/link.ts";
import { FsError } from "../../core/fs/errors.ts";
import { type Address, formatAddress } from "./address.ts";
import { keysFor, keyStamp, peerName } from "./config.ts";
import { CLOSED_BY_PEER, CONNECT_TIMEOUT_MS, PEER_CLOSED, socketProblem } from "./socket_errors.ts";

const KEEPALIVE_MS = 30_000;
const LARGE_BYTES = 16_384;

function net(): typeof import("node:net") {
  return globalThis.process.getBuiltinModule("node:net");
}

function codeOf(error: Error): string {
  return (error as { code?: string }).code ?? error.message;
}

export function listen(address: Address, onSocket: (socket: Socket) => void): Promise<Server> {
  return new Promise((resolve, reject) => {
    const server = net().createServer(onSocket);
    server.on("error", (error) => {
      const problem = socketProblem(codeOf(error));
      reject(new FsError("EIO", `cannot listen on ${formatAddress(address)}: ${problem}`));
    });
    server.listen(address, () => resolve(server));
  });
}

/** `localAddress` is the address by which the peer will know us. */
export function connect(
  address: Address,
  { localAddress, signal }: { localAddress?: string; signal?: AbortSignal } = {},
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const socket = net().connect({ ...address, localAddress });
    const settle = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", giveUp);
    };
    const fail = (code: string): void => {
      settle();
      socket.destroy();
      reject(new LinkError(`cannot reach ${formatAddress(address)}: ${socketProblem(code)}`));
    };
    const giveUp = (): void => fail("ETIMEDOUT");
    const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
    signal?.addEventListener("abort", giveUp);
    socket.on("error", (error) => fail(codeOf(error)));
    socket.on("connect", () => {
      settle();
      resolve(socket);
    });
  });
}

function wireOver(socket: Socket, link: () => Link): Wire {
  // Each write costs far more than a small message does, so those of one turn go out together.
  const small = new ByteQueue();
  const send = (bytes: Uint8Array): void => void socket.write(bytes, () => link().drained());
  const flush = (): void => {
    if (small.length > 0 && socket.writable) send(small.take(small.length).slice());
  };
  return {
    get unsent(): number {
      return socket.writableLength + small.length;
    },
    write(bytes: Uint8Array): void {
      if (bytes.length >= LARGE_BYTES) {
        flush();
        return send(bytes);
      }
      if (small.length === 0) queueMicrotask(flush);
      small.push(bytes);
    },
    setReading: (isReading) => void (isReading ? socket.resume() : socket.pause()),
    later: (action) => void setTimeout(action),
    close(): void {
      if (link().isReady) return void socket.destroy();
      // The greeting still goes out, so that the peer too can tell that a key is wrong.
      flush();
      socket.end(() => socket.destroy());
    },
  };
}

/**
 * Makes a link over the socket, not yet started. A peer without a key file is dropped before a byte
 * is sent, and one whose file is changed or removed loses its link. `called` is the address that
 * this side has dialled, if it made the call.
 */
export function linkOver(socket: Socket, called: Address | false, config: string): Link {
  const isCaller = called !== false;
  socket.on("error", () => {});
  const ip = socket.remoteAddress ?? "";
  let link: Link;
  let peer: string;
  let stamp: string;
  try {
    if (ip === "") throw new LinkError(PEER_CLOSED);
    peer = peerName(config, ip, called ? called.host : undefined);
    stamp = keyStamp(config, peer);
    const wire = wireOver(socket, () => link);
    socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
    const name = formatAddress({ host: ip, port: socket.remotePort ?? 0 });
    link = new Link(name, wire, isCaller, keysFor(config, peer));
  } catch (error) {
    socket.destroy();
    throw error;
  }
  let hasReceived = false;
  const end = (code: string): void =>
    link.close(hasReceived || !isCaller ? socketProblem(code) : CLOSED_BY_PEER);
  socket.on("data", (bytes: Uint8Array) => {
    hasReceived = true;
    link.receive(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
  });
  socket.on("error", (error) => end(codeOf(error)));
  socket.on("close", () => end("ECONNRESET"));
  const timer = setInterval(() => {
    if (keyStamp(config, peer) === stamp) link.tick();
    else link.close("its key file has changed");
  }, 1000);
  link.whenClosed(() => clearInterval(timer));
  return link;
}
