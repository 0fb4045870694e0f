/** The byte streams that join the two ends of a mirror, and the clock by which they wait. */
import { FsError, InputError } from "../../fs/errors.ts";

/** How often in a second a limited link sends, and how much lost time it may make up. */
const SLICES_PER_SECOND = 50;
const CREDIT_MS = 100;
/** How long a mirror may keep the event loop waiting. */
const TURN_MS = 50;
/** A longer timer would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface Link {
  /** Returns the number of bytes read, which is 0 at the end. */
  read(into: Uint8Array): Promise<number>;
  /** The caller may reuse the buffer once this resolves. */
  write(bytes: Uint8Array): Promise<void>;
}

/** How a mirror waits. Either function may throw, to end the mirror. */
export interface Clock {
  /** Lets other work run. */
  pause(): Promise<void>;
  sleep(ms: number): Promise<void>;
}

/** A clock that throws once any of the signals is aborted. */
export function timers(...signals: (AbortSignal | undefined)[]): Clock {
  const signal = AbortSignal.any(signals.filter((one) => one !== undefined));
  let due = performance.now() + TURN_MS;
  const sleep = async (ms: number): Promise<void> => {
    signal.throwIfAborted();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      const timer = setTimeout(wake, Math.min(ms, MAX_TIMER_MS));
      signal.addEventListener("abort", wake);
    });
    due = performance.now() + TURN_MS;
    signal.throwIfAborted();
  };
  return {
    sleep,
    pause: () => signal.aborted || performance.now() >= due ? sleep(0) : Promise.resolve(),
  };
}

/** Bytes on their way from one writer to one reader. A write waits until it has been read. */
export class Pipe implements Link {
  #pending: Uint8Array = new Uint8Array(0);
  #isClosed = false;
  #waiting: (() => void)[] = [];

  async read(into: Uint8Array): Promise<number> {
    while (this.#pending.length === 0 && !this.#isClosed) await this.#change();
    const count = Math.min(into.length, this.#pending.length);
    into.set(this.#pending.subarray(0, count));
    this.#pending = this.#pending.subarray(count);
    if (this.#pending.length === 0) this.#wake();
    return count;
  }

  async write(bytes: Uint8Array): Promise<void> {
    if (this.#isClosed) throw new FsError("EPIPE");
    this.#pending = bytes;
    this.#wake();
    while (this.#pending.length > 0 && !this.#isClosed) await this.#change();
    if (this.#pending.length === 0) return;
    this.#pending = bytes.subarray(0, 0);
    throw new FsError("EPIPE");
  }

  close(): void {
    this.#isClosed = true;
    this.#wake();
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}

/** A link that reads from one place and writes to another. */
export function duplex(input: Pick<Link, "read">, output: Pick<Link, "write">): Link {
  return { read: (into) => input.read(into), write: (bytes) => output.write(bytes) };
}

/** A link that writes no more than `bytesPerSecond`, if that is given and not 0. */
export function limited(link: Link, bytesPerSecond: number | undefined, clock: Clock): Link {
  if (!bytesPerSecond) return link;
  if (!(bytesPerSecond > 0)) throw new InputError(`${bytesPerSecond} is not a bandwidth`);
  const slice = Math.ceil(bytesPerSecond / SLICES_PER_SECOND);
  let due: number | undefined;
  return duplex(link, {
    async write(bytes) {
      for (let at = 0; at < bytes.length; at += slice) {
        const [part, now] = [bytes.subarray(at, at + slice), performance.now()];
        due = Math.max(due ?? now, now - CREDIT_MS) + 1000 * part.length / bytesPerSecond;
        if (due - now >= 1) await clock.sleep(due - now);
        await link.write(part);
      }
    },
  });
}

/** Reads a web stream into the caller's buffers. */
export function inputOf(
  stream: ReadableStream<Uint8Array>,
): Pick<Link, "read"> & { close(): void } {
  const reader = stream.getReader();
  let rest: Uint8Array = new Uint8Array(0);
  return {
    async read(into) {
      while (rest.length === 0) {
        const { done, value } = await reader.read();
        if (done) return 0;
        rest = value;
      }
      const count = Math.min(into.length, rest.length);
      into.set(rest.subarray(0, count));
      rest = rest.subarray(count);
      return count;
    },
    close: () => void reader.cancel().catch(() => {}),
  };
}
