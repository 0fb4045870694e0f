/** Stores a symlink's target: in its inode if it fits, and otherwise in a record of its own. */
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { decodeName, encodeName } from "../../fs/names.ts";
import type { Inode } from "./inode.ts";
import type { Key, ObjectRef } from "../ondisk/key.ts";
import {
  INLINE_TARGET_BYTES,
  Localize,
  MAX_TARGET_BYTES,
  RecordType,
  SYMLINK_KEY,
} from "../ondisk/layout.ts";
import type { Records } from "./records.ts";

function targetKey(ref: ObjectRef): Key {
  return ref.key(Localize.MISC, RecordType.FIX, 0, SYMLINK_KEY);
}

export function readTarget(store: Records, { ref, data }: Inode): string {
  if (data.size <= INLINE_TARGET_BYTES) return decodeName(data.symlink, 0, data.size);
  const record = store.find(targetKey(ref))?.record;
  if (record) return decodeName(store.read(record));
  throw new CorruptionError(`symlink ${ref.id} has no target`);
}

export function writeTarget(store: Records, { ref, data }: Inode, target: Uint8Array): void {
  data.size = target.length;
  if (target.length <= INLINE_TARGET_BYTES) data.symlink = target;
  else store.add(targetKey(ref), data.obj_type, target);
}

export function checkTargetLength(target: string): void {
  const { length } = encodeName(target);
  if (length <= MAX_TARGET_BYTES) return;
  throw new FsError(
    "ENAMETOOLONG",
    `a symlink's target on HAMMER has at most ${MAX_TARGET_BYTES} bytes, and this one has ${length}`,
  );
}
