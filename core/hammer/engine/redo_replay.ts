/**
 * Replaying REDO records.
 *
 * A commit by DragonFly can hold a file's size from one moment and each block from another, so no
 * single record can be left out: a repeated truncation needs every write after it. Repeating all of
 * a file's records in order is right whichever of them the tree has, provided that the log is
 * complete. But the kernel stops logging a file that is written heavily, and leaves no mark. Older
 * records would then destroy newer data, so they are dropped if the tree shows such a change.
 */
import { CorruptionError } from "../../fs/errors.ts";
import { groupBy } from "../../base/group.ts";
import { blockStart, FileData } from "./file_data.ts";
import type { Inode } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { OBJECT_TYPE, RedoFlag } from "../ondisk/layout.ts";
import { lastBeforeGap, readBlock } from "./redo_gaps.ts";
import type { CrashLog, Redo } from "./redo_records.ts";

export function replay(inodes: Inodes, { settled, earlier, active }: CrashLog): void {
  const data = new FileData(inodes);
  const fileOf = ({ file }: Redo): Inode | undefined => {
    const inode = inodes.find(file);
    return inode?.data.obj_type === OBJECT_TYPE.file ? inode : undefined;
  };
  const repeat = (redo: Redo): void => {
    if (!fileOf(redo)) return;
    if (redo.flags === RedoFlag.TRUNC) data.truncate(redo.file, redo.offset);
    if (redo.flags === RedoFlag.WRITE) data.write(redo.file, redo.offset, redo.read());
  };
  const settledOf = groupBy(settled, ({ file }) => file.identity);
  for (const [identity, records] of groupBy(earlier, ({ file }) => file.identity)) {
    const inode = fileOf(records[0]);
    if (!inode) continue;
    const before = settledOf.get(identity) ?? [];
    const outdated = lastBeforeGap(data, inode, before.concat(records)) + 1 - before.length;
    for (const redo of records.slice(Math.max(outdated, 0))) {
      try {
        repeat(redo);
      } catch (error) {
        // The tree may well have this change already, so a damaged block fails only its own file.
        const isLocal = error instanceof CorruptionError && !inodes.txn.media.failure &&
          !readBlock(data, inodes.get(redo.file), blockStart(redo.offset));
        if (!isLocal) throw error;
      }
    }
  }
  active.forEach(repeat);
}
