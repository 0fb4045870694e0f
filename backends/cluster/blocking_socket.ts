/**
 * A TCP connection that can be waited for without the event loop. A worker thread owns the socket,
 * and answers each request through shared memory.
 */
import type { Dialer } from "../../core/dmsg/client.ts";
import { LinkError } from "../../core/dmsg/errors.ts";
import { Link } from "../../core/dmsg/link.ts";
import { type Address, formatAddress } from "./address.ts";
import { keysFor, peerName } from "./config.ts";
import { CLOSED_BY_PEER, CONNECT_TIMEOUT_MS, socketProblem } from "./socket_errors.ts";

const BUFFER_BYTES = 1 << 20;
/** This is added to a request's own timeout. Only a worker that could not start is so late. */
const WORKER_TIMEOUT_MS = 60_000;

type Request =
  | { connect: Address; ms: number }
  | { read: true; ms: number }
  | { write: number; ms: number }
  | { close: true };

/**
 * The worker's whole program. It runs from its own text, so it can use nothing outside itself. An
 * answer is its state (1, or 2 for an error code), its length, and then its bytes.
 */
function serveSocket(): void {
  const { parentPort, workerData } = globalThis.process.getBuiltinModule("node:worker_threads");
  const net = globalThis.process.getBuiltinModule("node:net");
  const control = new Int32Array(workerData, 0, 2);
  const buffer = new Uint8Array(workerData, 8);
  let socket: import("node:net").Socket | undefined;
  let chunks: Uint8Array[] = [];
  let problem: string | undefined;
  let waiting: ReturnType<typeof setTimeout> | undefined;

  const answer = (state: number, pieces: Uint8Array[]): void => {
    clearTimeout(waiting);
    waiting = undefined;
    let length = 0;
    while (pieces.length > 0 && length < buffer.length) {
      const piece = pieces[0].subarray(0, buffer.length - length);
      buffer.set(piece, length);
      length += piece.length;
      if (piece.length < pieces[0].length) pieces[0] = pieces[0].subarray(piece.length);
      else pieces.shift();
    }
    control[1] = length;
    Atomics.store(control, 0, state);
    Atomics.notify(control, 0);
  };
  const say = (state: number, text: string): void =>
    answer(state, [new TextEncoder().encode(text)]);
  const deliver = (): void => {
    if (waiting !== undefined && chunks.length > 0) answer(1, chunks);
    else if (waiting !== undefined && problem !== undefined) say(2, problem);
    if (chunks.length < 64) socket?.resume();
    else socket?.pause();
  };

  parentPort!.on("message", (request: Request) => {
    if ("write" in request) {
      const bytes = buffer.slice(0, request.write);
      answer(1, []);
      return void socket?.write(bytes);
    }
    if ("read" in request) {
      waiting = setTimeout(() => answer(1, []), request.ms);
      return deliver();
    }
    socket?.destroy();
    [socket, chunks, problem] = [undefined, [], undefined];
    if ("close" in request) return;
    const own = socket = net.connect(request.connect);
    const end = (code: string): void => {
      if (socket !== own) return;
      [socket, problem] = [undefined, code];
      own.destroy();
      deliver();
    };
    waiting = setTimeout(() => end("ETIMEDOUT"), request.ms);
    own.on("connect", () => {
      own.setNoDelay(true);
      if (socket === own) say(1, own.remoteAddress ?? "");
    });
    own.on("data", (bytes: Uint8Array) => {
      if (socket === own) chunks.push(bytes);
      deliver();
    });
    own.on("error", (error: { code?: string }) => end(error.code ?? `${error}`));
    own.on("close", () => end("ECONNRESET"));
  });
}

/** Links to the first of `addresses` that answers. */
export class SocketDialer implements Dialer {
  readonly #addresses: readonly Address[];
  readonly #config: string;
  readonly #shared = new SharedArrayBuffer(8 + BUFFER_BYTES);
  readonly #control = new Int32Array(this.#shared, 0, 2);
  #worker: import("node:worker_threads").Worker | undefined;
  #link: Link | undefined;
  #hasReceived = false;

  constructor(addresses: readonly Address[], config: string) {
    this.#addresses = addresses;
    this.#config = config;
  }

  dial(): Link {
    this.#link?.close();
    let failure: LinkError | undefined;
    for (const address of this.#addresses) {
      const name = formatAddress(address);
      const { bytes, isError } = this.#ask({ connect: address, ms: CONNECT_TIMEOUT_MS });
      const text = new TextDecoder().decode(bytes);
      if (isError) {
        failure ??= new LinkError(`cannot reach ${name}: ${socketProblem(text)}`);
        continue;
      }
      this.#hasReceived = false;
      const wire = {
        // The client's own window bounds what is unsent.
        unsent: 0,
        write: (bytes: Uint8Array) => this.#write(bytes),
        setReading: () => {},
        close: () => this.#worker?.postMessage({ close: true }),
      };
      const keys = keysFor(this.#config, peerName(this.#config, text, address.host));
      return this.#link = new Link(name, wire, true, keys);
    }
    throw failure;
  }

  poll(ms: number): boolean {
    const { bytes, isError } = this.#ask({ read: true, ms });
    if (isError) {
      const problem = socketProblem(new TextDecoder().decode(bytes));
      this.#link!.close(this.#hasReceived ? problem : CLOSED_BY_PEER);
    } else if (bytes.length > 0) {
      this.#hasReceived = true;
      this.#link!.receive(bytes);
    }
    return bytes.length > 0;
  }

  sleep(ms: number): void {
    Atomics.wait(this.#control, 0, Atomics.load(this.#control, 0), ms);
  }

  close(): void {
    this.#worker?.terminate();
    this.#worker = undefined;
  }

  /** The bytes go through the shared memory, because Deno posts an array one element at a time. */
  #write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += BUFFER_BYTES) {
      const piece = bytes.subarray(at, at + BUFFER_BYTES);
      new Uint8Array(this.#shared, 8).set(piece);
      this.#ask({ write: piece.length, ms: 0 });
    }
  }

  #ask(request: Request & { ms: number }): { bytes: Uint8Array; isError: boolean } {
    if (!this.#worker) {
      const { Worker } = globalThis.process.getBuiltinModule("node:worker_threads");
      this.#worker = new Worker(`(${serveSocket})()`, { eval: true, workerData: this.#shared });
      this.#worker.unref();
    }
    Atomics.store(this.#control, 0, 0);
    this.#worker.postMessage(request);
    // Counting short waits keeps the time in which the machine was suspended out of the timeout.
    for (let waited = 0; Atomics.wait(this.#control, 0, 0, 1000) === "timed-out";) {
      if ((waited += 1000) < request.ms + WORKER_TIMEOUT_MS) continue;
      throw new Error("the network thread does not answer");
    }
    const bytes = new Uint8Array(new Uint8Array(this.#shared, 8, this.#control[1]));
    return { bytes, isError: Atomics.load(this.#control, 0) === 2 };
  }
}
