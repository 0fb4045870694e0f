/**
 * Answers other nodes' requests for one PFS. Slaves ask for its blocks, and DUMMY PFSs, which store
 * nothing themselves, ask for its files. Nothing here writes.
 */
import { Page } from "../codec/struct.ts";
import { FsError } from "../fs/errors.ts";
import type { Hammer2FileSystem } from "../hammer2/filesystem.ts";
import { Blockref, Inode } from "../hammer2/ondisk/layout.ts";
import { PfsSource } from "../hammer2/mirror/source.ts";
import type { Hammer2Volume } from "../hammer2/volume.ts";
import { checkInteger } from "../fs/namespace.ts";
import { decodeUuid } from "../base/uuid.ts";
import { answerOf, errorAnswer } from "./errors.ts";
import type { Acceptor, Exchange } from "./exchange.ts";
import { Command, MAX_AUX_BYTES, type Message, result, Status } from "./layout.ts";

export const MAX_EXTENTS = 16384;
const MAX_OPEN_STATES = 64;

/** An open volume, until it is released. */
export interface Lease {
  readonly volume: Hammer2Volume;
  release(): void;
}

/** `lease` gives the volume at its last commit or, unless `isExact`, at one of a moment ago. */
export function servePfs(name: string, fsId: string, lease: (isExact: boolean) => Lease): Acceptor {
  let openStates = 0;
  /** The name may have gone to another PFS since it was announced. */
  const leaseOurs = (isExact: boolean): Lease => {
    const held = lease(isExact);
    try {
      if (decodeUuid(held.volume.findPfs(name).inode.pfs_fsid) === fsId) return held;
      throw new FsError("ENODEV", "the PFS has been deleted");
    } catch (error) {
      held.release();
      throw error;
    }
  };

  const openState = (exchange: Exchange, first: Message): void => {
    if (openStates >= MAX_OPEN_STATES) throw new FsError("EAGAIN", "the source is too busy");
    const { volume, release } = leaseOurs(true);
    let source: PfsSource;
    try {
      source = new PfsSource(volume.txn, name);
    } catch (error) {
      release();
      throw error;
    }
    openStates++;
    const end = (): void => {
      openStates--;
      source.close();
      release();
      exchange.close();
    };
    exchange.onOpen = (child, { command, aux }) => {
      if (command !== Command.HM2_BLOCKS) return child.close(result(Status.nosupp));
      child.close(answerOf(() => result(Status.ok, readBlocks(source, aux))));
    };
    const state = new Uint8Array(Blockref.SIZE + Inode.SIZE);
    state.set(source.state.ref.slice(0, Blockref.SIZE));
    state.set(source.state.inode.slice(0, Inode.SIZE), Blockref.SIZE);
    exchange.send(result(Status.ok, state));
    if (first.isLast) end();
    else exchange.onMessage = ({ isLast }) => isLast && end();
  };

  const call = ({ aux }: Message): Message => {
    const { volume, release } = leaseOurs(false);
    try {
      return result(Status.ok, callOn(volume.mount(name), aux));
    } finally {
      release();
    }
  };

  return (exchange, first) => {
    try {
      if (first.command === Command.HM2_STATE) openState(exchange, first);
      else exchange.close(first.command === Command.HM2_CALL ? call(first) : result(Status.nosupp));
    } catch (error) {
      exchange.close(errorAnswer(error));
    }
  };
}

/**
 * A block is named by its path from the root: a count and that many child indexes, of 16 bits each.
 */
function readBlocks(source: PfsSource, paths: Uint8Array): Uint8Array {
  const { view } = new Page(paths);
  const words = Array.from({ length: paths.length >> 1 }, (_, i) => view.getUint16(2 * i, true));
  const refs: Blockref[] = [];
  for (let at = 0, bytes = 0; at < words.length; at += 1 + words[at]) {
    const path = words.slice(at + 1, at + 1 + words[at]);
    const ref = path.length > 0 && path.length === words[at] && source.resolve(path);
    if (!ref || ref.radix === 0 || (bytes += ref.blockBytes) > MAX_AUX_BYTES) {
      throw new FsError("EINVAL", "the request for blocks is malformed or too large");
    }
    refs.push(ref);
  }
  return source.read(refs);
}

/** A call is the JSON array of a method's name, an inode number and the other arguments. */
function callOn(fs: Hammer2FileSystem, aux: Uint8Array): Uint8Array {
  let method, ino, a, b;
  try {
    [method, ino, a, b] = JSON.parse(new TextDecoder().decode(aux));
  } catch {
    throw new FsError("EINVAL", "the call is malformed");
  }
  const integer = (value: unknown, max = Number.MAX_SAFE_INTEGER): number => {
    const number = typeof value === "number" ? value : NaN;
    checkInteger("argument", number, 0, max);
    return number;
  };
  const json = (value: unknown): Uint8Array => new TextEncoder().encode(JSON.stringify(value));
  if (!fs.has(integer(ino))) throw new FsError("ENOENT");
  switch (method) {
    case "stat":
      return json(fs.stat(ino));
    case "lookup":
      return json(typeof a === "string" && fs.lookup(ino, a) || null);
    case "readdir": {
      const from = a === undefined ? a : [integer(a, 2 ** 32 - 1), integer(b, 2 ** 32 - 1)];
      return json(fs.entriesFrom(ino, from));
    }
    case "read": {
      const bytes = new Uint8Array(integer(b, MAX_AUX_BYTES));
      return bytes.subarray(0, fs.read(ino, integer(a), bytes));
    }
    case "extents":
      return json(fs.extents(ino).slice(integer(a), a + MAX_EXTENTS));
    case "readlink":
      return json(fs.readlink(ino));
    case "statfs":
      return json(fs.statfs());
    default:
      throw new FsError("ENOTSUP", "the peer does not support this call");
  }
}
