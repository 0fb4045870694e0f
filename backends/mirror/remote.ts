/** Reads `[USER@]HOST:PATH`, and makes the command that runs one end of a mirror there. */
import { InputError } from "../../core/fs/errors.ts";
import type { SendOptions } from "../../core/hammer/mirror/send.ts";
import { host } from "../host/host.ts";
import { asLocation } from "../images/location.ts";
import type { NewSlaveOptions } from "./options.ts";
import { quoteWord, splitWords } from "./words.ts";

const ADDRESS = /^(?:([^/:]*)@)?(\[[^/\]]*\]|[^/:]*):(.*)$/s;
/** These are strict because ssh may give both names to a shell, as it does for a ProxyCommand. */
const HOST = /^[\w:][\w.:%+-]*$/;
const USER = /^\w[\w.@+-]*$/;

/** How another host is reached. It must have `hammer` on its PATH: DragonFly's, or ours. */
export interface SshOptions {
  /** The program to run, with any options. Default: the variable HAMMER_RSH, or else `ssh`. */
  command?: readonly string[];
  /** The port of the ssh server. */
  port?: number | string;
  /** Have ssh compress the stream. */
  compress?: boolean;
  /** How much the far end is to say of its work, from 0 to 3. */
  verbosity?: number;
}

type CommandOptions = SendOptions & NewSlaveOptions & { ssh?: SshOptions };

export type Directive = "mirror-read" | "mirror-read-stream" | "mirror-write";

export interface Remote {
  user: string | undefined;
  host: string;
  path: string;
}

/**
 * Undefined for a local location: one with a slash before its first colon, or whose volume exists.
 */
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
 * The words after `hammer` that run one end, in DragonFly's order. DragonFly's own mirror-copy does
 * not pass on -B and -i, but its mirror-read accepts them.
 */
export function endArguments(
  directive: Directive,
  path: string,
  options: CommandOptions,
): string[] {
  const { create, timeoutSeconds, splitBytes, intervalSeconds, ssh } = options;
  const verbosity = Math.min(ssh?.verbosity ?? 0, 3);
  const words = verbosity > 0 ? [`-${"v".repeat(verbosity)}`] : [];
  if (create) words.push("-y");
  words.push("-2");
  if (directive !== "mirror-write") {
    if (timeoutSeconds) words.push("-t", `${Math.ceil(timeoutSeconds)}`);
    if (splitBytes === Infinity) words.push("-B");
    else if (splitBytes !== undefined) words.push("-S", sizeWord(splitBytes));
  }
  if (directive === "mirror-read-stream" && intervalSeconds !== undefined) {
    words.push("-i", `${intervalSeconds}`);
  }
  return [...words, directive, path.startsWith("-") ? `./${path}` : path];
}

/** The program and its arguments. */
export function remoteCommand(
  directive: Directive,
  remote: Remote,
  options: CommandOptions,
): string[] {
  const { command = defaultCommand(), port, compress } = options.ssh ?? {};
  if (port !== undefined && !(/^[1-9]\d*$/.test(`${port}`) && Number(port) < 65536)) {
    throw new InputError(`'${port}' is not a port from 1 to 65535`);
  }
  if (!command[0]) throw new InputError("the command for ssh is empty");
  return [
    ...command,
    ...compress ? ["-C"] : [],
    ...remote.user === undefined ? [] : ["-l", remote.user],
    remote.host,
    ...port === undefined ? [] : ["-p", `${port}`],
    "hammer",
    ...endArguments(directive, remote.path, options).map(quoteWord),
  ];
}

/** A size in the largest of DragonFly's units that keeps it exact. */
function sizeWord(bytes: number): string {
  const power = [3, 2, 1].find((power) => bytes > 0 && bytes % 1024 ** power === 0);
  return power ? `${bytes / 1024 ** power}${"kmg"[power - 1]}` : `${Math.ceil(bytes)}`;
}

function defaultCommand(): string[] {
  const text = host.env("HAMMER_RSH")?.trim() || "ssh";
  return /\s/.test(text) && !host.stat(text) ? splitWords(text) : [text];
}
