/**
 * The cluster's configuration directory. It holds this node's keys, its peers' keys, and
 * `autoconn`, which lists the nodes to keep a link to.
 */
import { builtin } from "../../core/base/builtin.ts";
import type { KeyPair } from "../../core/dmsg/channel.ts";
import { blockBytesOf, type Key, parseKey } from "../../core/dmsg/rsa.ts";
import { FsError, HammerfsError, InputError } from "../../core/fs/errors.ts";
import { encodeName, joinPath } from "../../core/fs/names.ts";
import { host, system } from "../host/host.ts";
import { onWindows } from "../host/node.ts";
import { splitHostPath } from "../host/staging.ts";
import { closing, temporaryName, writeFully } from "../host/system.ts";
import { type Address, parseAddress } from "./address.ts";

const KEY_BITS = 2048;
const MAX_FILE_BYTES = 1 << 20;

export function configDirectory(given?: string): string {
  return given ?? (host.env("HAMMERFS_CONFIG") || "/etc/hammer2");
}

/** Text in UTF-8, or in the UTF-16 that Windows' editors and shells write. */
function readText(path: string): string {
  const stat = host.stat(path);
  if (stat && (stat.type !== "file" || stat.size > MAX_FILE_BYTES)) {
    throw new InputError(`${path} is not a small text file`);
  }
  const bytes = host.readFile(path);
  const isBig = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0;
  const isLittle = (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
  return new TextDecoder(isBig ? "utf-16be" : isLittle ? "utf-16le" : "utf-8").decode(bytes);
}

/** As ssh does, this refuses a private key that others can read. */
export function readKey(path: string, kind: "public" | "private"): Key {
  const text = readText(path);
  if (kind === "private" && !onWindows() && (host.stat(path)?.mode ?? 0) & 0o077) {
    throw new InputError(`${path} is open to other users; run 'chmod 600' on it`);
  }
  return parseKey(text, kind, path);
}

/**
 * The name of a peer's key file, without its suffix. `ip` is the socket's remote address, and
 * `called` the host that was asked for, if this side connected. A host that was called by name is
 * known only by that name. Otherwise a forged DNS answer could pick any file, even a `.none`, which
 * disables keys.
 */
export function peerName(directory: string, ip: string, called?: string): string {
  const address = unmapped(ip);
  const { isIP } = globalThis.process.getBuiltinModule("node:net");
  if (called === undefined || isIP(called) !== 0) return address;
  const name = called.toLowerCase();
  const isThisMachine = name === "localhost" && (address === "127.0.0.1" || address === "::1");
  const hasOwnFile = (suffix: string): boolean => !!host.lstat(stemOf(directory, name) + suffix);
  return isThisMachine && ![".pub", ".none"].some(hasOwnFile) ? address : name;
}

/** Turns an IPv4-mapped IPv6 address back into the IPv4 address. */
function unmapped(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/, "");
}

function stemOf(directory: string, peer: string): string {
  return joinPath(directory, `remote/${unmapped(peer)}`);
}

/** A text that changes whenever the peer's key file does. */
export function keyStamp(directory: string, peer: string): string {
  try {
    const stem = stemOf(directory, peer);
    const key = host.stat(`${stem}.pub`);
    return key ? `${key.ino} ${key.size} ${key.mtimeUs}` : `${!!host.stat(`${stem}.none`)}`;
  } catch {
    return "unreadable";
  }
}

/**
 * The keys for a link to `peer`; undefined if it is not to be encrypted. Throws for an unknown
 * peer.
 */
export function keysFor(directory: string, peer: string): KeyPair | undefined {
  const stem = stemOf(directory, peer);
  // A dangling symlink must not let a `.none` file take over.
  if (!host.lstat(`${stem}.pub`)) {
    if (host.stat(`${stem}.none`)) return undefined;
    throw new FsError("EACCES", `there is no key for this peer: copy its rsa.pub to ${stem}.pub`);
  }
  const ownPath = joinPath(directory, "rsa.prv");
  if (!host.stat(ownPath)) {
    throw new InputError(`${ownPath} is missing; run 'hammerfs hammer2 rsainit ${directory}'`);
  }
  const keys = { own: readKey(ownPath, "private"), peer: readKey(`${stem}.pub`, "public") };
  const [bits, peerBits] = [keys.own, keys.peer].map((key) => 8 * blockBytesOf(key));
  if (bits === peerBits && (bits === 2048 || bits === 4096)) return keys;
  throw new InputError(
    `${ownPath} has ${bits} bits and ${stem}.pub ${peerBits}; both need 2048, or both 4096`,
  );
}

/** The addresses in `autoconn`. A line that is no address goes to `onProblem`. */
export function readAutoconn(
  directory: string,
  onProblem: (where: string, problem: string) => void,
): Address[] {
  const path = joinPath(directory, "autoconn");
  if (!host.stat(path)) return [];
  return readText(path).split(/\r\n?|\n/).flatMap((line, index) => {
    const [word, ...rest] = line.replace(/#.*|[\ufeff\u200b]/g, "").trim().split(/\s+/);
    try {
      if (rest.length > 0) throw new InputError("there is more than one word; use HOST:PORT");
      return word === "" ? [] : [parseAddress(word)];
    } catch (error) {
      if (!(error instanceof HammerfsError)) throw error;
      onProblem(`${path}, line ${index + 1}`, error.message);
      return [];
    }
  });
}

/**
 * Makes the directory, its `remote` folder, and whichever of `rsa.prv` and `rsa.pub` is missing.
 * Returns the paths of the keys that it wrote. A private key is never replaced.
 */
export function initKeys(directory: string = configDirectory()): string[] {
  if (directory === "") throw new InputError("the directory's name is empty");
  const { createPublicKey, generateKeyPairSync } = builtin("node:crypto");
  const [prv, pub] = ["rsa.prv", "rsa.pub"].map((name) => joinPath(directory, name));
  makeDirectory(directory, 0o700);
  makeDirectory(joinPath(directory, "remote"), 0o700);
  const written: string[] = [];
  const write = (path: string, pem: string, mode: number): void => {
    const { cwd } = system();
    const temporary = joinPath(directory, temporaryName());
    closing(cwd.open(temporary, { create: mode }), (file) => {
      writeFully(file, encodeName(pem));
      file.sync();
    });
    cwd.rename(temporary, path);
    written.push(path);
  };
  if (!host.lstat(prv)) {
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: KEY_BITS });
    write(prv, privateKey.export({ type: "pkcs1", format: "pem" }) as string, 0o600);
  }
  const publicKey = createPublicKey(readKey(prv, "private"));
  const pemOf = (key: Key): string => key.export({ type: "spki", format: "pem" }) as string;
  if (written.length > 0 || !host.stat(pub)) write(pub, pemOf(publicKey), 0o644);
  else if (pemOf(readKey(pub, "public")) !== pemOf(publicKey)) {
    throw new InputError(`${pub} does not belong to ${prv}; delete it, and it is made again`);
  }
  return written;
}

function makeDirectory(path: string, mode: number): void {
  if (host.stat(path)) return;
  const [parent] = splitHostPath(path);
  if (parent !== path) makeDirectory(parent, 0o755);
  system().cwd.mkdir(path, mode);
}
