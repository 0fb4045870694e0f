/** Joins a source and a target, wherever each runs, and watches what passes between them. */
import { FrameReader } from "./frames.ts";
import { type Clock, duplex, limited, type Link, Pipe } from "./link.ts";
import { FrameType, MirrorStreamError } from "./wire.ts";

/** One end of a two-way mirror. `failed` is aborted when the other end has failed. */
export type End = (link: Link, failed: AbortSignal) => Promise<unknown>;

/** What a mirror did to its target. A TID (transaction id) names a moment in its history. */
export interface MirrorReport {
  /** The target's sync-end-tid before the mirror. */
  previousTid: bigint;
  /** The target's sync-end-tid afterwards. */
  tid: bigint;
  /** The size of the stream. */
  bytes: number;
}

export interface ConnectOptions {
  bytesPerSecond?: number;
  /** Stops both ends, as a failure of one would. */
  signal?: AbortSignal;
  /** The report to add to, if earlier connections belong to the same mirror. */
  report?: MirrorReport;
  /** Told the size of each write. */
  sent?(bytes: number): void;
  /** Told of each batch that the target has confirmed. */
  confirmed?(tid: bigint): void | Promise<void>;
}

/** Runs both ends until they finish. If they fail it throws the first error, which is the cause. */
export async function connect(
  source: End,
  target: End,
  clock: Clock,
  options: ConnectOptions = {},
): Promise<MirrorReport> {
  // The target's replies go to `replies`, are read here, and are passed on through `back`.
  const [forward, back, replies] = [new Pipe(), new Pipe(), new Pipe()];
  const report = options.report ?? { previousTid: 0n, tid: 0n, bytes: 0 };
  const bytesBefore = report.bytes;
  const failure = new AbortController();
  const run = (work: Promise<unknown>, ...pipes: Pipe[]): Promise<void> =>
    work.then(() => {}, (error) => failure.abort(error)).then(() => {
      for (const pipe of failure.signal.aborted ? [forward, back, replies] : pipes) pipe.close();
    });

  const counted = duplex(back, {
    async write(bytes) {
      await forward.write(bytes).catch(() => {
        throw new MirrorStreamError("was closed by its target");
      });
      report.bytes += bytes.length;
      options.sent?.(bytes.length);
    },
  });
  const relayReplies = async (): Promise<void> => {
    const frames = new FrameReader((into) => replies.read(into));
    do {
      for (let frame; (frame = frames.buffered());) {
        if (frame.kind === FrameType.PFSD && report.tid === 0n) {
          report.tid = report.previousTid = frame.pfs().sync_end_tid;
        }
        if (frame.kind === FrameType.UPDATE) await options.confirmed?.(report.tid = frame.tid);
        await back.write(frame.padded).catch(() => {
          throw new MirrorStreamError("was closed by its source");
        });
      }
    } while (await frames.fill());
  };
  const stop = (): void => void run(Promise.reject(options.signal?.reason));
  options.signal?.throwIfAborted();
  options.signal?.addEventListener("abort", stop);
  await Promise.all([
    run(source(limited(counted, options.bytesPerSecond, clock), failure.signal), forward, back),
    run(target(duplex(forward, replies), failure.signal), forward, replies),
    run(relayReplies(), back),
  ]);
  options.signal?.removeEventListener("abort", stop);
  failure.signal.throwIfAborted();
  if (report.bytes === bytesBefore) throw new MirrorStreamError("is empty");
  return report;
}
