/** `[USER@]HOST:PATH`, and the command that runs one end of a mirror there. */
import { host } from "../host/host.ts";
import { InputError } from "../../core/fs/errors.ts";
import { parseSize } from "../../core/base/size.ts";
import type { Call } from "../../cli/framework/command.ts";
import { invocation } from "../../cli/invocation.ts";
import { asLocation } from "../../cli/location.ts";
import { quoteWord, splitWords } from "./words.ts";

const ADDRESS = /^(?:([^/:]*)@)?(\[[^/\]]*\]|[^/:]*):(.*)$/s;
/** ssh hands both to a shell if its configuration says so, as a ProxyCommand does. */
const HOST = /^[\w:][\w.:%+-]*$/;
const USER = /^\w[\w.@+-]*$/;

export interface Remote {
  user: string | undefined;
  host: string;
  path: string;
}

/** Undefined for a local operand: one with a slash before its first colon, or whose volume exists. */
export function parseRemote(text: string): Remote | undefined {
  const match = ADDRESS.exec(text);
  if (!match || asLocation(text)) return undefined;
  const [, user, name, path] = match;
  const bare = name.replace(/^\[(.*)\]$/s, "$1");
  if (!HOST.test(bare)) throw new InputError(`${text}: '${name}' is not a host name`);
  if (user !== undefined && !USER.test(user)) {
    throw new InputError(`${text}: '${user}' is not a user name`);
  }
  if (path === "") throw new InputError(`${text}: a path must follow the colon`);
  return { user, host: bare, path };
}

/**
 * What follows `hammer` to run one end, in DragonFly's order. DragonFly does not pass on -B and -i,
 * but takes them.
 */
export function endArguments(
  call: Call,
  directive: string,
  path: string,
  timeoutSeconds?: number,
): string[] {
  const verbosity = Math.min(call.count("verbose") - call.count("quiet"), 3);
  const words = verbosity > 0 ? [`-${"v".repeat(verbosity)}`] : [];
  if (call.has("yes")) words.push("-y");
  words.push("-2");
  if (directive !== "mirror-write") {
    const [split, interval] = [call.value("split"), call.value("interval")];
    if (timeoutSeconds) words.push("-t", `${Math.ceil(timeoutSeconds)}`);
    if (split) words.push("-S", /^[1-9]\d*[kmg]?$/i.test(split) ? split : `${parseSize(split)}`);
    if (call.has("bulk")) words.push("-B");
    if (interval && directive === "mirror-read-stream") words.push("-i", `${Number(interval)}`);
  }
  return [...words, directive, path.startsWith("-") ? `./${path}` : path];
}

/** The program and its arguments. */
export function remoteCommand(
  call: Call,
  directive: string,
  remote: Remote,
  timeoutSeconds?: number,
): string[] {
  const port = call.value("port");
  if (port !== undefined && !(/^[1-9]\d*$/.test(port) && Number(port) < 65536)) {
    throw new InputError(`'${port}' is not a port from 1 to 65535`);
  }
  return [
    ...remoteShell(),
    ...call.has("compress") ? ["-C"] : [],
    ...remote.user === undefined ? [] : ["-l", remote.user],
    remote.host,
    ...port === undefined ? [] : ["-p", port],
    "hammer",
    ...endArguments(call, directive, remote.path, timeoutSeconds).map(quoteWord),
  ];
}

function remoteShell(): string[] {
  const text = invocation().env("HAMMER_RSH")?.trim() || "ssh";
  return /\s/.test(text) && !host.stat(text) ? splitWords(text) : [text];
}
