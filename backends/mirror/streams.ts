/** Sends or receives a mirror stream, in DragonFly's format, by the location of its PFS. */
import { duplex, inputOf, limited, timers } from "../../core/hammer/mirror/link.ts";
import type { MirrorOptions } from "../../core/hammer/mirror/streams.ts";
import { checkEnd, receiveInto, sendFrom } from "./ends.ts";
import type { NewSlaveOptions, TransferOptions } from "./options.ts";
import { Status } from "./status.ts";

/** Takes the next bytes of a stream. They are valid until it returns, or its promise resolves. */
export type MirrorOutput = (bytes: Uint8Array) => void | Promise<void>;

/** The options of `sendMirror`. */
export interface SendMirrorOptions extends MirrorOptions, TransferOptions {
  /**
   * The target's answers. With them the protocol is two-way, and sends what the target lacks.
   * Without them the stream starts at `beginTid`, or after the TID in `cycleFile`, or else holds
   * everything.
   */
  replies?: AsyncIterable<Uint8Array>;
}

/** The options of `receiveMirror`. */
export interface ReceiveMirrorOptions extends TransferOptions, NewSlaveOptions {
  /** Takes the answers of the two-way protocol. */
  reply?: MirrorOutput;
}

/**
 * Sends the changes of a master or a slave, with its history and snapshots. Others may write to it
 * meanwhile. Returns false if `timeoutSeconds` ran out before all was sent.
 */
export async function sendMirror(
  location: string,
  output: MirrorOutput,
  { replies, ...options }: SendMirrorOptions = {},
): Promise<boolean> {
  checkEnd(location, options);
  const status = new Status(options);
  const noted = replies ? undefined : status.cycleTid;
  return await withInput(replies ?? [], status, options, (input) => {
    const link = duplex(input, {
      async write(bytes) {
        await output(bytes);
        status.moved(bytes.length);
      },
    });
    return sendFrom(location, limited(link, options.bytesPerSecond, timers(options.signal)), {
      ...options,
      beginTid: options.beginTid ?? (noted && noted + 1n),
      twoWay: replies !== undefined,
      onPlanned: (bytes) => status.planned(bytes),
      onReached: (tid) => status.reached(tid),
    });
  });
}

/**
 * Applies a stream to a slave, and commits each batch as it ends. A stream that is cut short or
 * damaged fails, and leaves the slave at its last whole batch. Returns false if the source gave up
 * in the middle of a batch, which is then dropped.
 */
export async function receiveMirror(
  location: string,
  stream: AsyncIterable<Uint8Array>,
  { reply, ...options }: ReceiveMirrorOptions = {},
): Promise<boolean> {
  checkEnd(location, options);
  const status = new Status(options);
  return await withInput(stream, status, options, (input) =>
    receiveInto(location, {
      async read(into) {
        const count = await input.read(into);
        status.moved(count);
        return count;
      },
      write: async (bytes) => await reply?.(bytes),
    }, { ...options, twoWay: reply !== undefined, onReached: (tid) => status.reached(tid) }));
}

/** Runs an end whose input is cut off when the signal is aborted. */
async function withInput(
  pieces: AsyncIterable<Uint8Array> | Uint8Array[],
  status: Status,
  { signal }: TransferOptions,
  end: (input: ReturnType<typeof inputOf>) => Promise<boolean>,
): Promise<boolean> {
  signal?.throwIfAborted();
  const input = inputOf(ReadableStream.from(pieces));
  signal?.addEventListener("abort", input.close);
  try {
    const isComplete = await end(input);
    signal?.throwIfAborted();
    status.post("Done");
    return isComplete;
  } finally {
    signal?.removeEventListener("abort", input.close);
    input.close();
  }
}
