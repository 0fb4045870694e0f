/** Checks each record of a mirror stream before it may enter a slave's B-Tree. */
import { Page } from "../../codec/struct.ts";
import { decodeName, isPlainName, MAX_NAME_BYTES } from "../../fs/names.ts";
import { parseSuffix } from "../../fs/suffix.ts";
import { dataCrc } from "../ondisk/crc.ts";
import { isLive } from "../ondisk/key.ts";
import {
  BUFFER_BYTES,
  type Element,
  EntryData,
  InodeData,
  LARGE_BLOCK_BYTES,
  Localize,
  MAX_TARGET_BYTES,
  RecordType,
  SnapshotData,
  Version,
} from "../ondisk/layout.ts";
import type { Frame } from "./frames.ts";
import { FrameFlag, MirrorStreamError } from "./wire.ts";

/**
 * A slave's volume numbers its own transactions and inodes after those it gets, so it needs room.
 */
export const ID_LIMIT: bigint = 1n << 62n;
/** The kernel's types of file run from 1 to this. */
const LAST_OBJECT_TYPE = 9;

/** The least and the most data that each type of record has. */
const DATA_BYTES: Readonly<Record<number, [number, number]>> = {
  [RecordType.INODE]: [InodeData.SIZE, InodeData.SIZE],
  [RecordType.DATA]: [1, LARGE_BLOCK_BYTES],
  [RecordType.DIRENTRY]: [EntryData.SIZE + 1, EntryData.SIZE + MAX_NAME_BYTES],
  [RecordType.DB]: [0, LARGE_BLOCK_BYTES],
  [RecordType.EXT]: [0, BUFFER_BYTES],
  [RecordType.FIX]: [0, BUFFER_BYTES],
  [RecordType.SNAPSHOT]: [SnapshotData.SIZE, SnapshotData.SIZE],
};

export function badRecord(record: Element, problem: string): MirrorStreamError {
  return new MirrorStreamError(`has a record of inode ${record.obj_id} ${problem}`);
}

/** For both a REC and a PASS. */
export function checkTids(record: Element, end: bigint): void {
  const { create_tid: made, delete_tid: deleted } = record;
  if (made === 0n || made > end) throw badRecord(record, "from outside its range of TIDs");
  if (deleted !== 0n && deleted <= made) throw badRecord(record, "that ends before it begins");
}

export function checkNewRecord(frame: Frame): void {
  const problem = shapeProblem(frame) ??
    (dataMatches(frame) ? contentProblem(frame) : "whose data fails its CRC");
  if (problem) throw badRecord(frame.element, problem);
}

function shapeProblem({ type, element, data }: Frame): string | undefined {
  const { rec_type, obj_id, localization, data_len } = element;
  if (type & FrameFlag.CRC_ERROR) return "whose data is damaged on the source";
  if (type & FrameFlag.NO_DATA) return "without its data";
  const [least, most] = DATA_BYTES[rec_type] ?? [];
  if (least === undefined) return `with the unknown type ${rec_type}`;
  if (data_len !== data.length || data_len < least || data_len > most) {
    return `that cannot have ${data_len} bytes of data`;
  }
  const place = localization & 0xffff;
  const isPlaced = place === Localize.INODE || place === Localize.MISC;
  return isPlaced && obj_id > 0n && obj_id < ID_LIMIT ? undefined : "with an impossible key";
}

/** A stream does not say which version it comes from, so either CRC will do. */
export function dataMatches({ element, data, dataCrc: plain }: Frame): boolean {
  const { rec_type: type, data_crc: crc } = element;
  return crc === (type === RecordType.INODE ? dataCrc(Version.FIRST, type, data) : plain) ||
    crc === dataCrc(Version.CRC32C, type, data);
}

/**
 * A record that would harm DragonFly is accepted once deleted, so that the source can be mended.
 */
function contentProblem({ element, data }: Frame): string | undefined {
  const isType = (type: number): boolean => type >= 1 && type <= LAST_OBJECT_TYPE;
  switch (element.rec_type) {
    case RecordType.INODE: {
      const { obj_type, size, nlinks } = new InodeData(new Page(data));
      const isInode = element.key === 0n && isType(obj_type) && size >= 0 && nlinks >= 0;
      return isInode ? undefined : "that is not an inode";
    }
    case RecordType.DATA:
      return element.file_end >= data.length ? undefined : "that lies before its file";
    case RecordType.DIRENTRY: {
      const name = decodeName(data, EntryData.SIZE);
      if (!isPlainName(name)) return `with the name '${name}', which no file can have`;
      // The kernel takes the form of our links to PFSs for a plain name.
      if (isLive(element) && parseSuffix(name) && !name.startsWith("@@PFS")) {
        return `with the name '${name}', which means the past or a PFS; rename it on the source`;
      }
      const { obj_id } = new EntryData(new Page(data));
      return obj_id > 1n && obj_id < ID_LIMIT && isType(element.obj_type)
        ? undefined
        : `whose name '${name}' stands for no file`;
    }
    case RecordType.FIX:
      return isLive(element) && data.length > MAX_TARGET_BYTES
        ? `with a symlink's target of ${data.length} bytes, which would panic DragonFly; ` +
          "remove it on the source"
        : undefined;
    case RecordType.SNAPSHOT: {
      const { tid } = new SnapshotData(new Page(data));
      return tid === element.key && element.obj_id === 1n ? undefined : "that is not a snapshot";
    }
    default:
      return undefined;
  }
}
