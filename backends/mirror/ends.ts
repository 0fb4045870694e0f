/**
 * Runs one end of a mirror on this host. An end in a mount runs in the mount's server, and its
 * bytes then travel through a pair of callbacks. An end in an image uses the caller's link
 * directly.
 */
import { KiB } from "../../core/base/size.ts";
import { type Clock, type Link, timers } from "../../core/hammer/mirror/link.ts";
import { Receiver } from "../../core/hammer/mirror/receive.ts";
import { Sender, type SendOptions } from "../../core/hammer/mirror/send.ts";
import { MirrorStreamError } from "../../core/hammer/mirror/wire.ts";
import { serverOf } from "../images/access.ts";
import { mountOfLocation } from "../images/location.ts";
import { operate } from "../images/operate.ts";
import { confinedLocation, confinedText } from "./confine.ts";
import { LocalPfs } from "./local_pfs.ts";
import type { NewSlaveOptions, TransferOptions } from "./options.ts";

const READ_BYTES = 256 * KiB;

interface EndOptions extends TransferOptions, SendOptions, NewSlaveOptions {
  twoWay: boolean;
  /** For a source: hears roughly how many more bytes it will send. */
  onPlanned?: (bytes: number) => void;
  /** Hears the transaction id that the target has reached, after each batch. */
  onReached?: (tid: bigint) => void;
}

/** A `Link` that can be passed to a server, which cannot fill a buffer of its caller's. */
interface CallerLink {
  /** Returns no bytes at the end. */
  read(maxBytes: number): Promise<Uint8Array>;
  write(bytes: Uint8Array): Promise<void>;
}

/**
 * Refuses a bad location before anything is started or written. Returns whether it is in a mount.
 */
export function checkEnd(location: string, options: TransferOptions): boolean {
  const isInMount = mountOfLocation(confinedText(location, options)) !== undefined;
  if (!isInMount) confinedLocation(location, options);
  return isInMount;
}

/** Returns false if the time ran out before all was sent. */
export function sendFrom(location: string, link: Link, options: EndOptions): Promise<boolean> {
  const { onEvent, onPlanned, onReached } = options;
  return runEnd("mirror.sendForCaller", location, link, options, async () => {
    const clock = clockFor(options, options.signal);
    const source = new LocalPfs(location, options, clock);
    const isComplete = await new Sender(source, link, clock, {
      ...options,
      planned: onPlanned,
      confirmed: onReached,
      sending: (since, tid) => onEvent?.({ type: "sending", since, tid }),
    }).run().finally(() => source.release());
    onEvent?.({ type: "sent", isComplete });
    return isComplete;
  });
}

/**
 * Returns false if the source gave up in the middle of a batch. It is stopped by ending its link,
 * and not by a signal, so that it can still remove the unfinished batch.
 */
export function receiveInto(location: string, link: Link, options: EndOptions): Promise<boolean> {
  const { twoWay, onEvent, onReached } = options;
  return runEnd("mirror.receiveForCaller", location, link, options, () => {
    const clock = clockFor(options);
    const target = new LocalPfs(location, options, clock);
    return new Receiver(target, link, clock, {
      twoWay,
      reached(tid, since): void {
        if (tid !== since) onEvent?.({ type: "applied", tid });
        onReached?.(tid);
      },
    }).run().finally(() => target.release());
  });
}

export const sendForCaller = forCaller(sendFrom);
export const receiveForCaller = forCaller(receiveInto);

async function runEnd(
  name: string,
  location: string,
  link: Link,
  options: EndOptions,
  body: () => Promise<boolean>,
): Promise<boolean> {
  const buffer = new Uint8Array(READ_BYTES);
  const callbacks: CallerLink = {
    read: async (maxBytes) => buffer.subarray(0, await link.read(buffer.subarray(0, maxBytes))),
    write: (bytes) => link.write(bytes),
  };
  try {
    const args = [confinedText(location, options), callbacks, options] as const;
    return await operate({ name, args }, body);
  } catch (error) {
    options.signal?.throwIfAborted();
    // An error from a server keeps its name, but only the common classes.
    const isOfStream = error instanceof Error && error.name === "MirrorStreamError";
    throw isOfStream ? Object.setPrototypeOf(error, MirrorStreamError.prototype) : error;
  }
}

/** The server's side of an end. It prepares the next bytes while the caller takes the last. */
function forCaller(
  end: typeof sendFrom,
): (location: string, caller: CallerLink, options: EndOptions) => Promise<boolean> {
  return async (location, caller, options) => {
    let written = Promise.resolve();
    const link: Link = {
      async read(into) {
        const bytes = await caller.read(into.length);
        into.set(bytes);
        return bytes.length;
      },
      async write(bytes) {
        await written;
        written = caller.write(bytes.slice());
        // A failure is thrown by the next write, or at the end.
        written.catch(() => {});
      },
    };
    return await end(location, link, options).finally(() => written);
  };
}

/** In a server, every wait lets the mount's programs run, and ends when the caller has gone. */
function clockFor(options: TransferOptions, signal?: AbortSignal): Clock {
  const server = serverOf(options);
  const clock = timers(signal, server?.signal);
  if (!server) return clock;
  return { sleep: clock.sleep, pause: () => (signal?.throwIfAborted(), server.pause()) };
}
