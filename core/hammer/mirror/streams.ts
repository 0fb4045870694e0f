/**
 * Mirrors a PFS (pseudo file system) between open volumes, as web streams in DragonFly's wire
 * format.
 */
import { InputError } from "../../fs/errors.ts";
import type { Volume } from "../../fs/volume.ts";
import { getPfs } from "../engine/pfs.ts";
import { HammerVolume } from "../volume.ts";
import { connect, type MirrorReport } from "./connect.ts";
import { describeStream, type MirrorFrame } from "./describe.ts";
import { refreshed, type Source, type Target } from "./ends.ts";
import { type Clock, duplex, inputOf, limited, Pipe, timers } from "./link.ts";
import { Receiver } from "./receive.ts";
import { Sender, type SendOptions } from "./send.ts";

export type { MirrorReport } from "./connect.ts";
export type { MirrorFrame, MirrorKey, MirrorRecord } from "./describe.ts";
export { MirrorStreamError } from "./wire.ts";

const CHUNK_BYTES = 256 * 1024;

/** A PFS of an open HAMMER volume, by its id. The volume may be used while it is mirrored. */
export interface MirrorEnd {
  /** The volume, which must be HAMMER. */
  volume: Volume;
  /** The id of the PFS. */
  pfs: number;
}

/** What a mirror sends, how fast, and when it stops. */
export interface MirrorOptions extends SendOptions {
  /** The most bytes to send in a second. */
  bytesPerSecond?: number;
  /** Ends the mirror with the signal's reason. */
  signal?: AbortSignal;
}

/** The options of `mirrorRead`. */
export interface MirrorReadOptions extends MirrorOptions {
  /** The target's answers. With them the protocol is two-way, and sends what the target lacks. */
  replies?: ReadableStream<Uint8Array>;
}

/** The options of `mirrorWrite`. */
export interface MirrorWriteOptions {
  /** Where to send the answers of the two-way protocol. It is closed at the end. */
  replies?: WritableStream<Uint8Array>;
  /** Told the slave's new sync-end-tid after each batch, once that is committed. */
  onBatch?: (tid: bigint) => void;
}

/** A PFS's changes, with its history and snapshots. The volume is committed first. */
export function mirrorRead(
  source: MirrorEnd,
  options: MirrorReadOptions = {},
): ReadableStream<Uint8Array> {
  const cancelled = new AbortController();
  const clock = timers(cancelled.signal, options.signal);
  const output = new Pipe();
  const replies = options.replies && inputOf(options.replies);
  const link = limited(duplex(replies ?? output, output), options.bytesPerSecond, clock);
  const done = new Sender(borrow(source), link, clock, { ...options, twoWay: !!replies }).run()
    .finally(() => (output.close(), replies?.close()));
  // The reader hears of a failure when it comes to the end.
  done.catch(() => {});
  const buffer = new Uint8Array(CHUNK_BYTES);
  return new ReadableStream({
    async pull(controller) {
      const count = await output.read(buffer);
      if (count > 0) return controller.enqueue(buffer.slice(0, count));
      await done;
      controller.close();
    },
    async cancel(reason) {
      cancelled.abort(reason);
      output.close();
      replies?.close();
      await done.catch(() => {});
    },
  });
}

/**
 * Applies a stream to a slave with the source's shared UUID. Each batch is committed as it ends. A
 * stream that is cut short or damaged fails, and leaves the slave at its last whole batch.
 */
export function mirrorWrite(
  target: MirrorEnd,
  { replies, onBatch }: MirrorWriteOptions = {},
): WritableStream<Uint8Array> {
  const [end, input, writer] = [borrow(target), new Pipe(), replies?.getWriter()];
  const link = duplex(input, { write: async (bytes) => await writer?.write(bytes.slice()) });
  const options = { twoWay: !!writer, reached: (tid: bigint) => onBatch?.(tid) };
  const done = new Receiver(end, link, timers(), options).run().then(() => {}).finally(() => {
    input.close();
    writer?.close().catch(() => {});
  });
  const finish = (): Promise<void> => (input.close(), done);
  return new WritableStream({
    start: (controller) => void done.catch((error) => controller.error(error)),
    write: (bytes) => input.write(bytes).catch(finish),
    close: finish,
    abort: () => finish().catch(() => {}),
  });
}

/** Brings a slave up to date with a master, or with another slave. */
export async function mirrorCopy(
  source: MirrorEnd,
  target: MirrorEnd,
  options: MirrorOptions = {},
): Promise<MirrorReport> {
  const [from, to] = [borrow(source), borrow(target)];
  const clock = (failed?: AbortSignal): Clock => timers(options.signal, failed);
  return await connect(
    (link, failed) => new Sender(from, link, clock(failed), { ...options, twoWay: true }).run(),
    (link) => new Receiver(to, link, timers(), { twoWay: true }).run(),
    clock(),
    { bytesPerSecond: options.bytesPerSecond },
  );
}

/** The frames of a stream. It throws after the last good one if the stream is not whole. */
export async function* mirrorDump(stream: ReadableStream<Uint8Array>): AsyncGenerator<MirrorFrame> {
  const input = inputOf(stream);
  try {
    yield* describeStream(input);
  } finally {
    input.close();
  }
}

/** Either end of a mirror, in a volume that is open and stays so. */
export function borrow({ volume, pfs: id }: MirrorEnd, name = `PFS#${id}`): Source & Target {
  if (!(volume instanceof HammerVolume)) throw new InputError("only HAMMER has mirrors");
  const { inodes } = volume;
  const pfs = getPfs(inodes, id);
  return {
    name,
    read: (action) => Promise.resolve().then(() => action(inodes, refreshed(inodes, pfs))),
    sync: () => volume.commit(),
    release() {},
    prepare: () => Promise.resolve(),
    write: (body) => (inodes.txn.checkWritable(), body(inodes, refreshed(inodes, pfs))),
  };
}
