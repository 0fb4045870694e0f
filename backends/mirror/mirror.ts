/** `mirror-copy` and `mirror-stream`: both ends, each here, in a mount or over ssh. */
import { HammerfsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { connect, type End, type MirrorReport } from "../../core/hammer/mirror/connect.ts";
import { timers } from "../../core/hammer/mirror/link.ts";
import { DEFAULT_INTERVAL_SECONDS, type SendOptions } from "../../core/hammer/mirror/send.ts";
import { formatSize } from "../../core/base/size.ts";
import type { Call } from "../../cli/framework/command.ts";
import { withHexTids } from "../../cli/hammer/pfs_text.ts";
import { selfCommand, sleep } from "../../cli/invocation.ts";
import { isInMount } from "../../cli/location.ts";
import { describeError, printJson, warn } from "../../cli/framework/output.ts";
import { childEnd, EndFailure, PIPED } from "./child.ts";
import { checkDirectiveAllowed, confinedLocation } from "./confine.ts";
import { confirmInMount, receiveInto, sendFrom } from "./local_pfs.ts";
import { endArguments, parseRemote, remoteCommand } from "./remote.ts";
import { cycleKeeper, sendOptions, size } from "./cycle_file.ts";
import { Status } from "./status.ts";

/** DragonFly waits this long, and the interval, to connect again. The first waits here are shorter. */
const RETRY_SECONDS = 15;

export async function mirrorCopy(call: Call): Promise<number> {
  const mirror = await Mirror.of(call, "mirror-copy");
  try {
    const report = await mirror.run(sendOptions(call, false));
    await mirror.status.stopped("Done");
    if (call.has("json")) printJson(withHexTids(report));
    mirror.status.say(`Mirrored up to ${hex64(report.tid)} in ${formatSize(report.bytes)}`);
    return 0;
  } catch (error) {
    return await mirror.fail(error);
  }
}

export async function mirrorStream(call: Call): Promise<number> {
  const mirror = await Mirror.of(call, "mirror-stream");
  const options = sendOptions(call, true);
  const longest = RETRY_SECONDS + (options.intervalSeconds ?? DEFAULT_INTERVAL_SECONDS);
  const deadline = performance.now() / 1000 + (options.timeoutSeconds || Infinity);
  const left = (): number => deadline - performance.now() / 1000;
  for (let wait = 1; left() > 0; wait = Math.min(2 * wait, longest)) {
    const batches = mirror.batches;
    let problem = "the source has ended the stream";
    try {
      await mirror.run({ ...options, timeoutSeconds: left() < Infinity ? left() : undefined });
      if (left() <= 0) break;
    } catch (error) {
      if (!(error instanceof HammerfsError) || (mirror.batches === 0 && isRefusal(error))) {
        return await mirror.fail(error);
      }
      // DragonFly's source does not heed -t while it waits, and has then been ended.
      if (left() <= 0 && mirror.batches > batches) break;
      problem = describeError(error);
    }
    if (mirror.batches > batches) wait = 1;
    await mirror.status.stopped("Lost link", problem);
    if (left() <= wait) return mirror.fail(new InputError(problem));
    if (!call.has("quiet")) warn(`${problem}; trying again in ${wait} s`);
    await sleep(1000 * wait);
  }
  await mirror.status.stopped("Done");
  return 0;
}

/** What waiting does not cure, if it is there from the start. */
function isRefusal(error: HammerfsError): boolean {
  if (error instanceof EndFailure) return error.isRefusal;
  return error instanceof InputError || hasCode(error, "ENOENT", "EACCES", "EROFS", "ENOTDIR");
}

class Mirror {
  readonly #call: Call;
  readonly #keep: (tid: bigint) => Promise<void>;
  readonly status: Status;
  /** How many the target has confirmed. */
  batches = 0;

  private constructor(call: Call, status: Status, keep: (tid: bigint) => Promise<void>) {
    this.#call = call;
    this.#keep = keep;
    this.status = status;
  }

  static async of(call: Call, directive: string): Promise<Mirror> {
    checkDirectiveAllowed(call, directive);
    const status = new Status(call, directive);
    await status.start();
    return new Mirror(call, status, await cycleKeeper(call));
  }

  async run(options: SendOptions): Promise<MirrorReport> {
    const { status } = this;
    const bytesPerSecond = size(this.#call, "bandwidth");
    return await connect(this.#source(options), this.#target(), timers(), {
      bytesPerSecond,
      sent: (bytes) => status.moved(bytes),
      confirmed: (tid) => (this.batches++, status.reached(tid), this.#keep(tid)),
    });
  }

  /** Returns the exit status if the error has been shown, and otherwise throws it. */
  async fail(error: unknown): Promise<number> {
    if (error instanceof HammerfsError) await this.status.stopped("Failed", describeError(error));
    if (error instanceof EndFailure && error.isExplained) return 1;
    throw error;
  }

  #source(options: SendOptions): End {
    const text = this.#call.operands[0];
    const directive = options.follow ? "mirror-read-stream" : "mirror-read";
    const child = this.#child(text, directive, options.timeoutSeconds);
    if (child) return child;
    const source = confinedLocation(this.#call, text);
    return (link, failed) =>
      sendFrom(this.#call, source, link, timers(failed), this.status, { ...options, twoWay: true });
  }

  #target(): End {
    const [call, text] = [this.#call, this.#call.operands[1]];
    const isConfirmed = !parseRemote(text) && isInMount(text) && confirmInMount(call, text);
    const child = this.#child(text, "mirror-write", undefined, isConfirmed ? ["-y"] : []);
    if (child) return child;
    const target = confinedLocation(call, text);
    return (link) => receiveInto(call, target, link, timers(), this.status, { twoWay: true });
  }

  /** Undefined for an end that runs in this process. */
  #child(text: string, directive: string, seconds?: number, more: string[] = []): End | undefined {
    const call = this.#call;
    const remote = parseRemote(text);
    const limitMs = seconds ? 1000 * seconds : undefined;
    if (remote) {
      const [program, ...args] = remoteCommand(call, directive, remote, seconds);
      return childEnd(program, new Deno.Command(program, { args, ...PIPED }), limitMs);
    }
    if (!isInMount(text)) return undefined;
    const roots = call.values("restrict-path").map((root) => `--restrict-path=${root}`);
    const args = ["hammer", ...roots, ...more, ...endArguments(call, directive, text, seconds)];
    return childEnd(directive, selfCommand(args, PIPED), limitMs);
  }
}
