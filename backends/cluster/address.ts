/**
 * Reads and writes the addresses of services, and the `xdisk://` names of the disks that they
 * export.
 */
import { InputError } from "../../core/fs/errors.ts";

export const DEFAULT_PORT = 987;
export const DEFAULT_HOST = "127.0.0.1";
const REMOTE_DISK = /^xdisk:\/\/([^/]*)\/([^/:@]+)/;
const HOST_NAME = /^\w([\w.-]*\w)?\.?$/;
const IPV6 = /^[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*(%[\w.-]+)?$/i;

export interface Address {
  host: string;
  port: number;
}

/** Reads `HOST`, `HOST:PORT`, `[IPV6]:PORT` or `:PORT`. */
export function parseAddress(text: string): Address {
  if (IPV6.test(text)) return { host: text, port: DEFAULT_PORT };
  const [, bracketed, plain, port = DEFAULT_PORT] =
    /^(?:\[(.+)\]|([^:]*))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? (plain === "" && text !== "" ? DEFAULT_HOST : plain ?? "");
  if ((bracketed ? IPV6 : HOST_NAME).test(host) && +port <= 0xffff) return { host, port: +port };
  throw new InputError(`'${text}' is not an address like HOST, HOST:PORT or [IPV6]:PORT`);
}

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** The address in a volume header's cluster link, which DragonFly starts with `span:`. */
export function linkAddress(target: string): Address {
  return parseAddress(target.replace(/^span:(?!\d+$)/, ""));
}

/** Whether the text starts as `xdisk://HOST[:PORT]/NAME` does, and so is no host path. */
export function isRemoteDisk(text: string): boolean {
  return text.startsWith("xdisk://");
}

/** The name of the remote disk that a location starts with, if it does. */
export function leadingRemoteDisk(text: string): string | undefined {
  if (!isRemoteDisk(text)) return undefined;
  const name = REMOTE_DISK.exec(text)?.[0];
  if (name !== undefined) return name;
  throw new InputError(`${text}: a remote disk is named xdisk://HOST[:PORT]/NAME`);
}

export function parseRemoteDisk(name: string): { address: Address; label: string } {
  if (leadingRemoteDisk(name) !== name) {
    throw new InputError(`${name}: name the whole disk, as in xdisk://HOST[:PORT]/NAME`);
  }
  const [, address, label] = REMOTE_DISK.exec(name)!;
  return { address: parseAddress(address || DEFAULT_HOST), label };
}
