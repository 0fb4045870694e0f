/** What cp does, between any two places. `image_copy.ts` and the host's `copy.ts` supply them. */
import { during, FsError } from "../fs/errors.ts";
import type { Attributes, FileType } from "../fs/filesystem.ts";
import { joinPath } from "../fs/names.ts";
import type { DamageListener } from "../fs/damage.ts";
import type { LossListener, TreeEntry, TreeEvent, TreeSink } from "./events.ts";
import type { ImageTreeOptions } from "./image_source.ts";
import { noteUnreadable } from "./losses.ts";
import { transferTree, type TreeTotals } from "./transfer.ts";

/** Below, a `path` is relative to the top of the tree, which is "". */
export interface CopySource {
  /** What messages call it. */
  readonly name: string;
  readonly type: FileType;
  /** A source that cannot be damaged has no use for the options. */
  read(path: string, options?: ImageTreeOptions): Iterable<TreeEvent>;
}

export interface Occupant extends Pick<Attributes, "mode" | "uid" | "gid"> {
  type: FileType;
  /** Whether it could be opened for writing. */
  writable: boolean;
}

/** A sink that replaces a file only once its successor is complete. */
export interface CopyTarget extends TreeSink {
  readonly name: string;
  /** What is in the way of an entry. Throws if that must not be touched at all. */
  occupant(entry: TreeEntry): Occupant | undefined;
  /** Removes the file that is being written, and stays ready for the next. */
  discard(): void;
  /** Removes that file, and ends the copy. */
  abort(): void;
}

export interface CopyOptions {
  /** Copy directories, and special files as such. */
  recursive?: boolean;
  /** Keep modes, owners, flags and times. */
  preserve?: boolean;
  /** Leave existing files alone. */
  keepExisting?: boolean;
  /** Replace a file even if it could not be opened for writing. */
  force?: boolean;
  /** Default: 022. */
  umask?: number;
  onEntry?: (path: string) => void;
  /** Told of each file that is left out as damaged. Default: fail at the first. */
  onDamage?: DamageListener;
  /** Told of what is copied although DragonFly cannot read it from an image. */
  onLoss?: LossListener;
  onProgress?: (totals: TreeTotals) => void;
}

/** Stops at the first failure. What was copied until then stays, and every file is whole. */
export async function copyTree(
  source: CopySource,
  target: CopyTarget,
  options: CopyOptions = {},
): Promise<void> {
  if (!options.recursive && source.type !== "file") {
    const what = source.type === "directory" ? "is a directory" : "is not a regular file";
    throw new FsError(source.type === "directory" ? "EISDIR" : "EINVAL", `${what}; copy it with -r`)
      .during("copy", source.name);
  }
  const failures: unknown[] = [];
  try {
    const events = untilFailure(select(source, target, options), failures);
    await transferTree(events, target, options.onProgress);
  } catch (error) {
    target.abort();
    throw error;
  }
  if (failures.length > 0) throw failures[0];
}

/** A failure between two files only ends the stream, so that what came before it is finished. */
function* untilFailure(events: Iterable<TreeEvent>, failures: unknown[]): Generator<TreeEvent> {
  let owedBytes: number | undefined;
  try {
    for (const event of events) {
      owedBytes = event.kind === "chunk"
        ? owedBytes! - event.bytes.length
        : event.extents.reduce((sum, { length }) => sum + length, 0);
      yield event;
    }
  } catch (error) {
    if (owedBytes !== 0) throw error;
    failures.push(error);
  }
}

function* select(
  source: CopySource,
  target: CopyTarget,
  options: CopyOptions,
): Generator<TreeEvent> {
  /** Each file left alone, and the other name, if any, that its data has since been copied to. */
  const skipped = new Map<string, string | undefined>();
  let skipping = false;
  const { onDamage, onLoss } = options;
  const retract = (): void => {
    if (!skipping) target.discard();
  };
  for (const event of source.read("", { onDamage, retract })) {
    if (event.kind === "chunk") {
      if (!skipping) yield event;
      continue;
    }
    const { path, type, linkTo } = event;
    const old = occupantOf(target, event, options);
    skipping = old !== undefined && type !== "directory" && options.keepExisting === true;
    if (skipping) {
      skipped.set(path, undefined);
      if (path === "") return;
      continue;
    }
    if (old?.type !== "directory") options.onEntry?.(path);
    const entry = { ...event, attributes: attributesOf(event, old, options) };
    if (linkTo === undefined || !skipped.has(linkTo)) yield entry;
    else if (skipped.get(linkTo)) yield { ...entry, linkTo: skipped.get(linkTo) };
    else {
      // A link to a file that was left alone would have that file's old contents.
      skipped.set(linkTo, path);
      for (const again of source.read(path)) {
        yield again.kind === "chunk" ? again : { ...again, path, attributes: entry.attributes };
      }
    }
    if (onLoss) noteUnreadable(entry, onLoss);
  }
}

function occupantOf(
  target: CopyTarget,
  entry: TreeEntry,
  options: CopyOptions,
): Occupant | undefined {
  try {
    const old = target.occupant(entry);
    if (!old) return undefined;
    if (entry.type === "directory") {
      if (old.type === "directory") return old;
      throw new FsError("ENOTDIR", "a directory cannot replace a file");
    }
    if (options.keepExisting) return old;
    if (old.type === "directory") throw new FsError("EISDIR", "a file cannot replace a directory");
    if (entry.type !== "file" || old.writable || options.force) return old;
    throw new FsError("EACCES", "cannot be written to; replace it with -f");
  } catch (error) {
    throw during(error, "copy", joinPath(target.name, entry.path));
  }
}

function attributesOf(
  { type, attributes }: TreeEntry,
  old: Occupant | undefined,
  { preserve, umask = 0o022 }: CopyOptions,
): Partial<Attributes> {
  if (preserve) return { ...attributes, ctimeUs: undefined };
  if (old?.type === "directory") return {};
  // As if it had been written in place.
  if (type === "file" && old?.type === "file" && old.writable) {
    return { mode: old.mode, uid: old.uid, gid: old.gid };
  }
  return { mode: type === "symlink" ? 0o777 : (attributes.mode ?? 0o666) & 0o777 & ~umask };
}
