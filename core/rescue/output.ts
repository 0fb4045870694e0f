/** Writes one rescued file, and decides which status it is reported with. */
import type { Extent } from "../device/device.ts";
import { type FsError, hasCode } from "../fs/errors.ts";
import { decodeName, joinPath } from "../fs/names.ts";
import { KiB, MiB } from "../base/size.ts";
import type { Steps } from "../base/steps.ts";
import type { TreeEntry, TreeSink } from "../tree/events.ts";
import type { Names } from "./names.ts";
import type { Doubt, FoundInode } from "./remains.ts";
import type { RescuedFile, RescueStatus } from "./report.ts";

const MAX_TARGET_BYTES = 64 * KiB;
/** A larger file is marked as damaged until it is done, in case the rescue is cut short. */
const LARGE_BYTES = MiB;
const SEVERITY: readonly RescueStatus[] = ["whole", "unverified", "older", "partial"];
const SUFFIXES: Partial<Record<RescueStatus, string>> = { older: ".older", partial: ".corrupted" };

/**
 * A failing disk is read once, so a file's damage is known only after its last chunk. Entries
 * therefore list no extents, and chunks come at any offset, in ascending order. An entry that the
 * target cannot hold may be refused, by an `FsError` such as EFBIG, and the rescue goes on.
 */
export interface RescueSink extends TreeSink {
  /** Completes the last entry, which is no directory, under this path in the same directory. */
  settle(path: string): void;
}

/** A directory of the target. */
export interface TargetDirectory {
  path: string;
  names: Names;
  depth: number;
}

export function entryOf(path: string, type: TreeEntry["type"], inode?: FoundInode): TreeEntry {
  const { attributes = {}, size = 0, major, minor } = inode ?? {};
  const length = type === "file" ? size : 0;
  return { kind: "entry", path, type, attributes, size: length, extents: [], major, minor };
}

/** Whether the target has turned down one entry, and may yet take others. */
export function isRefusal(error: unknown): error is FsError {
  return hasCode(error, "EFBIG", "EINVAL", "ENAMETOOLONG", "EMLINK", "ENOTSUP", "EPERM", "EEXIST");
}

export function refused(error: unknown, path: string, type: TreeEntry["type"]): RescuedFile {
  if (!isRefusal(error)) throw error;
  return { status: "lost", path, type, reason: `the target refused it: ${error.reason}` };
}

export function worse(a: Doubt | undefined, b: Doubt | undefined): Doubt | undefined {
  return !a || (b && SEVERITY.indexOf(b.status) > SEVERITY.indexOf(a.status)) ? b : a;
}

/** Writes anything but a directory. `wrote` is told of each piece of data. */
export function* writeFile(
  sink: RescueSink,
  place: TargetDirectory,
  name: string,
  inode: FoundInode,
  wrote: (bytes: number) => void,
): Steps<RescuedFile> {
  const { type } = inode;
  const entry = entryOf(joinPath(place.path, name), type, inode);
  let marked: string | undefined;
  const pathFor = (status: RescueStatus): string =>
    status === "partial" ? marked ??= pathOf(place, name, status) : pathOf(place, name, status);
  let { doubt } = inode;
  if (type === "symlink") {
    const link = readTarget(inode);
    if (!link) return { status: "lost", path: entry.path, type, reason: "its target is damaged" };
    entry.target = link.target;
    doubt = worse(doubt, link.doubt);
  }
  const missing: Extent[] = [];
  try {
    sink.accept(entry.size > LARGE_BYTES ? { ...entry, path: pathFor("partial") } : entry);
    for (const piece of type === "file" ? inode.pieces() : []) {
      const { offset, length, bytes, isDamaged } = piece;
      doubt = worse(doubt, piece.doubt);
      // The space of an old version may have gone to another user's file.
      if (bytes && !(isDamaged && doubt?.status === "older")) {
        sink.accept({ kind: "chunk", offset, bytes });
        wrote(length);
      }
      if (!bytes || isDamaged) addExtent(missing, offset, length);
      yield;
    }
    if (missing.length > 0) doubt = worse(doubt, { status: "partial", reason: "data is damaged" });
    const { status, reason } = doubt ?? { status: "whole" as const, reason: "" };
    const path = pathFor(status);
    sink.settle(path);
    return { status, path, type, reason, ...missing.length > 0 ? { missing } : {} };
  } catch (error) {
    return refused(error, entry.path, type);
  }
}

/** Gives a file that is written another name. Undefined if the target has no room for the link. */
export function writeLink(
  sink: RescueSink,
  place: TargetDirectory,
  name: string,
  first: RescuedFile,
): RescuedFile | undefined {
  const path = pathOf(place, name, first.status);
  if (first.status === "lost") return { ...first, path };
  if (first.type === undefined) return undefined;
  try {
    sink.accept({ ...entryOf(path, first.type), linkTo: first.path });
    sink.settle(path);
    return { ...first, path };
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}

function addExtent(extents: Extent[], offset: number, length: number): void {
  const last = extents.at(-1);
  if (last && last.offset + last.length === offset) last.length += length;
  else extents.push({ offset, length });
}

function pathOf(place: TargetDirectory, name: string, status: RescueStatus): string {
  const suffix = SUFFIXES[status];
  return joinPath(place.path, suffix ? place.names.make(name, suffix) : name);
}

function readTarget(inode: FoundInode): { target: string; doubt?: Doubt } | undefined {
  if (inode.size === 0 || inode.size > MAX_TARGET_BYTES) return undefined;
  const target = new Uint8Array(inode.size);
  let doubt: Doubt | undefined;
  for (const piece of inode.pieces()) {
    if (piece.bytes && !piece.isDamaged) target.set(piece.bytes, piece.offset);
    doubt = worse(doubt, piece.doubt);
  }
  return target.includes(0) ? undefined : { target: decodeName(target), doubt };
}
