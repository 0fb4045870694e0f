/** Mirrors a HAMMER PFS between two locations, each in an image, in a mount or on another host. */
import { describeError, HammerfsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { connect, type End, type MirrorReport } from "../../core/hammer/mirror/connect.ts";
import { timers } from "../../core/hammer/mirror/link.ts";
import { DEFAULT_INTERVAL_SECONDS } from "../../core/hammer/mirror/send.ts";
import type { MirrorOptions } from "../../core/hammer/mirror/streams.ts";
import { launcherForNode } from "../host/program.ts";
import { childEnd, RemoteEndError } from "./child.ts";
import { checkEnd, receiveInto, sendFrom } from "./ends.ts";
import type { NewSlaveOptions, TransferOptions } from "./options.ts";
import {
  type Directive,
  endArguments,
  parseRemote,
  remoteCommand,
  type SshOptions,
} from "./remote.ts";
import { Status } from "./status.ts";

/** DragonFly waits this long, plus the interval, to connect again. Our first waits are shorter. */
const RETRY_SECONDS = 15;
/** The exit statuses of a hammer that refused, and of a shell that could not run it. */
const REFUSALS = [1, 126, 127];

/** The options of `mirror`. */
export interface MirrorPfsOptions
  extends Omit<MirrorOptions, "beginTid">, TransferOptions, NewSlaveOptions {
  /** How a location on another host is reached. */
  ssh?: SshOptions;
  /** Hears each line that ssh or the far end writes to standard error. */
  onRemoteLine?: (line: string) => void;
  /** With `follow`: hears why the link was lost, and how soon it will be tried again. */
  onRetry?: (problem: string, seconds: number) => void;
}

/**
 * Brings a slave PFS up to date with its master, or with another slave. Each location lies in an
 * image, in a mount, or at `[USER@]HOST:PATH`. The source is never locked.
 *
 * With `follow` it goes on sending changes until `timeoutSeconds` or `signal` ends it, and connects
 * again whenever the link is lost. It gives up only if it is refused before its first batch.
 */
export async function mirror(
  source: string,
  target: string,
  options: MirrorPfsOptions = {},
): Promise<MirrorReport> {
  const status = new Status(options);
  const report: MirrorReport = { previousTid: 0n, tid: 0n, bytes: 0 };
  const transfer = async (timeoutSeconds: number | undefined): Promise<void> => {
    const { signal, bytesPerSecond, follow } = options;
    const directive = follow ? "mirror-read-stream" : "mirror-read";
    const from = endAt(source, directive, { ...options, timeoutSeconds }, status);
    const to = endAt(target, "mirror-write", { ...options, timeoutSeconds: undefined }, status);
    await connect(from, to, timers(signal), {
      signal,
      bytesPerSecond,
      report,
      sent: (bytes) => status.moved(bytes),
      confirmed: (tid) => status.reached(tid),
    });
  };
  try {
    await (options.follow
      ? reconnecting(transfer, options, status)
      : transfer(options.timeoutSeconds));
  } catch (error) {
    if (error instanceof HammerfsError) status.post("Failed", describeError(error));
    throw error;
  }
  status.post("Done");
  return report;
}

/** Runs `transfer` again and again, at growing intervals, until the time is up. */
async function reconnecting(
  transfer: (timeoutSeconds: number | undefined) => Promise<void>,
  { intervalSeconds = DEFAULT_INTERVAL_SECONDS, timeoutSeconds, signal, onRetry }: MirrorPfsOptions,
  status: Status,
): Promise<void> {
  const deadline = performance.now() / 1000 + (timeoutSeconds || Infinity);
  const left = (): number => deadline - performance.now() / 1000;
  for (let wait = 1; left() > 0; wait = Math.min(2 * wait, RETRY_SECONDS + intervalSeconds)) {
    const { batches } = status;
    let problem = "the source has ended the stream";
    try {
      await transfer(left() < Infinity ? left() : undefined);
      if (left() <= 0) return;
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof HammerfsError) || (status.batches === 0 && isRefusal(error))) {
        throw error;
      }
      // DragonFly's source ignores its timeout while it waits for changes, so we had to end it.
      if (left() <= 0 && status.batches > batches) return;
      problem = describeError(error);
    }
    if (status.batches > batches) wait = 1;
    status.post("Lost link", problem);
    if (left() <= wait) throw new InputError(problem);
    onRetry?.(problem, wait);
    await timers(signal).sleep(1000 * wait);
  }
}

/** Whether the error is one that waiting will not cure, if it comes before the first batch. */
function isRefusal(error: HammerfsError): boolean {
  if (error instanceof RemoteEndError) return REFUSALS.includes(error.status ?? 0);
  return error instanceof InputError ||
    hasCode(error, "ENOENT", "EACCES", "EPERM", "EROFS", "ENOTDIR");
}

function endAt(text: string, directive: Directive, options: MirrorPfsOptions, status: Status): End {
  const asChild = { timeoutSeconds: options.timeoutSeconds, onLine: options.onRemoteLine };
  const remote = parseRemote(text);
  if (remote) return childEnd(remoteCommand(directive, remote, options), asChild);
  const launcher = checkEnd(text, options) && launcherForNode();
  if (launcher) {
    // Node cannot open the socket of a mount's server, so the package's command runs this end.
    const roots = (options.within ?? []).map((root) => `--restrict-path=${root}`);
    const hammer = [globalThis.process.execPath, launcher, "hammer", ...roots];
    return childEnd([...hammer, ...endArguments(directive, text, options)], asChild);
  }
  const local = { ...options, twoWay: true, signal: undefined };
  if (directive === "mirror-write") return (link) => receiveInto(text, link, local);
  const onPlanned = (bytes: number): void => status.planned(bytes);
  return (link, signal) => sendFrom(text, link, { ...local, signal, onPlanned });
}
