/** The directives that look into a running service. */
import { DEFAULT_HOST, parseAddress } from "../../backends/cluster/address.ts";
import { connectPeer } from "../../backends/cluster/peer.ts";
import { LinkError } from "../../core/dmsg/errors.ts";
import { Command, PeerType } from "../../core/dmsg/layout.ts";
import type { Link } from "../../core/dmsg/link.ts";
import { PROMPT, shellMessage } from "../../core/dmsg/shell.ts";
import type { Span } from "../../core/dmsg/span.ts";
import { InputError } from "../../core/fs/errors.ts";
import { nameOf, PfsType } from "../../core/hammer2/ondisk/layout.ts";
import { decodeTerminated, escapeName } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import type { Call } from "../framework/command.ts";
import { invocation, readLine } from "../invocation.ts";
import { flush, json, print, shown, write } from "../framework/output.ts";
import { configOf } from "./options.ts";

const MAX_COMMAND_LENGTH = 255;

function connectTo(call: Call): ReturnType<typeof connectPeer> {
  return connectPeer(parseAddress(call.operands[0] ?? DEFAULT_HOST), configOf(call));
}

/** Gives a function that runs what prints, and a promise that fails when that or the link does. */
function watch(link: Link): { guarded(action: () => void): void; failed: Promise<never> } {
  const { promise: failed, reject } = Promise.withResolvers<never>();
  failed.catch(() => {});
  link.whenClosed(() => reject(new LinkError(`${link.name}: ${link.failure!.reason}`)));
  const guarded = (action: () => void): void => {
    try {
      action();
      flush();
    } catch (error) {
      reject(error);
    }
  };
  return { guarded, failed };
}

export async function shell(call: Call): Promise<void> {
  const { link } = await connectTo(call);
  const { guarded, failed } = watch(link);
  const isInteractive = invocation().isTerminal(0);
  let onPrompt = (): void => {};
  link.onNote = ({ command, aux }, isReply) => {
    if (command !== Command.DBG_SHELL || !isReply) return;
    const text = decodeTerminated(aux);
    const isDone = text.endsWith(PROMPT);
    const wanted = isDone && !isInteractive ? text.slice(0, -PROMPT.length) : text;
    guarded(() => write(wanted.replace(/[^\n\t]+/g, shown)));
    if (isDone) onPrompt();
  };
  try {
    for (let line: string | undefined = ""; line !== undefined;) {
      if (line.length > MAX_COMMAND_LENGTH) throw new InputError("the command is too long");
      link.note(shellMessage(line));
      await Promise.race([failed, new Promise<void>((resolve) => onPrompt = resolve)]);
      line = await Promise.race([failed, readLine()]);
    }
    // DragonFly prints the answer to `ping` after its prompt.
    await Promise.race([failed, new Promise<void>((resolve) => link.ping(resolve))]);
    if (isInteractive) print();
  } finally {
    link.close();
  }
}

export async function debugSpan(call: Call): Promise<void> {
  const { link, router } = await connectTo(call);
  const { guarded, failed } = watch(link);
  const tell = (span: Span, isAdded: boolean): void =>
    print(call.has("json") ? json(describe(span, isAdded)) : lineFor(span, isAdded));
  try {
    for (const { span } of router.routes()) tell(span, true);
    flush();
    router.onChange = ({ span }, isAdded) => guarded(() => tell(span, isAdded));
    if (!call.has("once")) await failed;
  } finally {
    router.onChange = () => {};
    link.close();
  }
}

function typeOf({ peerType, pfsType }: Span): string {
  if (peerType === PeerType.BLOCK) return "DISK";
  return (peerType === PeerType.HAMMER2 ? nameOf(PfsType, pfsType) : nameOf(PeerType, peerType)) ??
    "UNKNOWN";
}

function describe(span: Span, isAdded: boolean): object {
  const { label, host, distance, clusterId, fsId, bytes } = span;
  const details = span.peerType === PeerType.BLOCK ? { size: bytes } : { clusterId, fsId };
  return { present: isAdded, type: typeOf(span), name: label, host, distance, ...details };
}

function lineFor(span: Span, isAdded: boolean): string {
  const detail = span.peerType === PeerType.BLOCK ? formatSize(span.bytes) : span.clusterId;
  const where = escapeName(`${span.label} on ${span.host}, distance ${span.distance}`);
  return `${isAdded ? "+" : "-"} ${typeOf(span).padEnd(11)} ${detail.padEnd(36)} ${where}`;
}
