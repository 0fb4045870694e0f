/** Links over TCP. */
import type { Server, Socket } from "node:net";
import { LinkError } from "../../core/dmsg/errors.ts";
import { Link } from "../../core/dmsg/link.ts";
import { FsError } from "../../core/errors.ts";
import { type Address, formatAddress } from "./address.ts";
import { keysFor, keyStamp } from "./config.ts";
import { CLOSED_BY_PEER, CONNECT_TIMEOUT_MS, PEER_CLOSED, socketProblem } from "./socket_errors.ts";

const KEEPALIVE_MS = 30_000;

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

/**
 * A link over the socket, not yet started. A peer without a key file is hung up on before a byte is
 * sent, and one whose file is changed or removed loses its link.
 */
export function linkOver(socket: Socket, isCaller: boolean, config: string): Link {
  socket.on("error", () => {});
  const ip = socket.remoteAddress ?? "";
  let link: Link;
  let stamp: string;
  try {
    if (ip === "") throw new LinkError(PEER_CLOSED);
    stamp = keyStamp(config, ip);
    const wire = {
      get unsent(): number {
        return socket.writableLength;
      },
      write: (bytes: Uint8Array) => void socket.write(bytes, () => link.drained()),
      setReading: (isReading: boolean) => void (isReading ? socket.resume() : socket.pause()),
      // The greeting still goes out, so that the peer too can tell which key is wrong.
      close: () => void (link.isReady ? socket.destroy() : socket.end(() => socket.destroy())),
    };
    socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
    const name = formatAddress({ host: ip, port: socket.remotePort ?? 0 });
    link = new Link(name, wire, isCaller, keysFor(config, ip));
  } catch (error) {
    socket.destroy();
    throw error;
  }
  let hasHeard = false;
  const end = (code: string): void =>
    link.close(hasHeard || !isCaller ? socketProblem(code) : CLOSED_BY_PEER);
  socket.on("data", (bytes: Uint8Array) => {
    hasHeard = true;
    link.receive(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
  });
  socket.on("error", (error) => end(codeOf(error)));
  socket.on("close", () => end("ECONNRESET"));
  const timer = setInterval(() => {
    if (keyStamp(config, ip) === stamp) link.tick();
    else link.close("its key file has changed");
  }, 1000);
  link.whenClosed(() => clearInterval(timer));
  return link;
}
