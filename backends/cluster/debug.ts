/** Looks into a running service, through its debug shell or by what it announces. */
import { PeerType } from "../../core/dmsg/layout.ts";
import type { Link } from "../../core/dmsg/link.ts";
import { PROMPT, shellMessage, shellText } from "../../core/dmsg/shell.ts";
import type { Span } from "../../core/dmsg/span.ts";
import { InputError } from "../../core/fs/errors.ts";
import { nameOf, PfsType } from "../../core/hammer2/ondisk/layout.ts";
import { DEFAULT_HOST, parseAddress } from "./address.ts";
import { configDirectory } from "./config.ts";
import { connectPeer, whenLost } from "./peer.ts";
import type { PeerOptions } from "./remote.ts";

const MAX_COMMAND_LENGTH = 255;

/** The options of `runShell`. */
export interface ShellOptions extends PeerOptions {
  /** The service, as `HOST[:PORT]`. Default: the one on this machine. */
  address?: string;
  /** Whether the output includes the service's prompts. */
  prompts?: boolean;
  /** Gives the next command once the last is answered, or undefined to end the session. */
  nextCommand: () => Promise<string | undefined>;
  /** Gets the text that the service sends. */
  onOutput: (text: string) => void;
}

/** Sends commands to a service's debug shell. The command `help` lists the others. */
export async function runShell(options: ShellOptions): Promise<void> {
  const { link } = await connectTo(options);
  const { guarded, failed } = watch(link);
  let onPrompt = (): void => {};
  link.onOneWay = (message, isReply) => {
    const text = isReply ? shellText(message) : undefined;
    if (text === undefined) return;
    const isDone = text.endsWith(PROMPT);
    const wanted = isDone && !options.prompts ? text.slice(0, -PROMPT.length) : text;
    guarded(() => options.onOutput(wanted));
    if (isDone) onPrompt();
  };
  try {
    // The empty command asks for the first prompt.
    for (let line: string | undefined = ""; line !== undefined;) {
      if (line.length > MAX_COMMAND_LENGTH) throw new InputError("the command is too long");
      link.sendOneWay(shellMessage(line));
      await Promise.race([failed, new Promise<void>((resolve) => onPrompt = resolve)]);
      line = await Promise.race([failed, options.nextCommand()]);
    }
    // DragonFly prints the answer to `ping` after its prompt.
    await Promise.race([failed, new Promise<void>((resolve) => link.ping(resolve))]);
  } finally {
    link.close();
  }
}

/** A PFS or a disk that a service has announced or withdrawn. DragonFly calls this a span. */
export interface Announcement {
  /** False if it was withdrawn. */
  present: boolean;
  /** DISK, or the type of a PFS, such as MASTER. */
  type: string;
  /** The name of the PFS or disk. */
  name: string;
  /** The name of the host that offers it. */
  host: string;
  /** The number of services that relayed it. */
  distance: number;
  /** A disk's size in bytes. */
  size?: number;
  /** A PFS's cluster id. */
  clusterId?: string;
  /** A PFS's own id. */
  fsId?: string;
}

/** The options of `watchAnnouncements`. */
export interface WatchOptions extends PeerOptions {
  /** The service, as `HOST[:PORT]`. Default: the one on this machine. */
  address?: string;
  /** Return after the announcements that are there now. */
  once?: boolean;
  /** Ends the watch. */
  signal?: AbortSignal;
  /** Gets each announcement that is there now, and then each change. */
  onChange: (announcement: Announcement) => void;
}

/** Follows the PFSs and disks that a service announces. It fails if the link is lost. */
export async function watchAnnouncements(options: WatchOptions): Promise<void> {
  const { link, router } = await connectTo(options);
  const { guarded, failed } = watch(link);
  const { once, signal, onChange } = options;
  try {
    for (const { span } of router.routes()) onChange(describe(span, true));
    if (once || signal?.aborted) return;
    router.onChange = ({ span }, isAdded) => guarded(() => onChange(describe(span, isAdded)));
    const aborted = new Promise((resolve) => signal?.addEventListener("abort", resolve));
    await Promise.race([failed, aborted]);
  } finally {
    router.onChange = () => {};
    link.close();
  }
}

function connectTo(
  { address = DEFAULT_HOST, config }: ShellOptions | WatchOptions,
): ReturnType<typeof connectPeer> {
  return connectPeer(parseAddress(address), configDirectory(config));
}

/** `failed` is rejected when the link ends, or when a callback that was run in `guarded` throws. */
function watch(link: Link): { guarded(callback: () => void): void; failed: Promise<never> } {
  let reject: (error: unknown) => void;
  const failed = new Promise<never>((_, fail) => whenLost(link, reject = fail));
  failed.catch(() => {});
  const guarded = (callback: () => void): void => {
    try {
      callback();
    } catch (error) {
      reject(error);
    }
  };
  return { guarded, failed };
}

function describe(span: Span, present: boolean): Announcement {
  const { peerType, pfsType, label: name, host, distance, clusterId, fsId, bytes: size } = span;
  if (peerType === PeerType.BLOCK) return { present, type: "DISK", name, host, distance, size };
  const type = peerType === PeerType.HAMMER2
    ? nameOf(PfsType, pfsType)
    : nameOf(PeerType, peerType);
  return { present, type: type ?? "UNKNOWN", name, host, distance, clusterId, fsId };
}
