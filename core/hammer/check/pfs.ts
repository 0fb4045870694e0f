/** Checks the inodes, entries and data of one pseudo file system (PFS) against their files. */
import { isZero, plainBlock } from "../../codec/wasm.ts";
import { decodeName } from "../../fs/names.ts";
import { parseSuffix } from "../../fs/suffix.ts";
import { isLive, Tid } from "../ondisk/key.ts";
import {
  ALIGN_BYTES,
  blockBytesAt,
  BUFFER_BYTES,
  Capability,
  Element,
  EntryData,
  entryLocalization,
  FILE_TYPES,
  INLINE_TARGET_BYTES,
  InodeData,
  Localize,
  MAX_TARGET_BYTES,
  OBJECT_TYPE,
  type PfsData,
  PfsFlag,
  RecordType,
  SMALL_FILE_BYTES,
  SYMLINK_KEY,
  TWO_32,
} from "../ondisk/layout.ts";
import { hashName } from "../ondisk/name_key.ts";
import type { Context } from "./context.ts";
import { placeOf } from "./findings.ts";
import { type LostRange, NameCheck } from "./names.ts";
import { NONE, Objects, State } from "./objects.ts";
import { VersionCheck } from "./versions.ts";

const AT = Element.OFFSET;
const [SLASH, DOT, AT_SIGN] = [0x2f, 0x2e, 0x40];

export class PfsCheck {
  readonly id: number;
  readonly #context: Context;
  /** The moment at which names and inodes must agree. */
  readonly #present: Tid;
  readonly #isSlave: boolean;
  readonly #isDeleted: boolean;
  readonly #objects = new Objects();
  readonly #names: NameCheck;
  readonly #versions: VersionCheck;
  readonly #inode = new InodeData(plainBlock);
  #hasRecords = false;
  #lastStray: bigint | undefined;
  /** The row of the last file that was reported for blocks past its end. */
  #lastOverlong = NONE;

  constructor(context: Context, id: number, data: PfsData | undefined) {
    const flags = data?.mirror_flags ?? 0;
    const mirroredTo = data?.sync_end_tid ?? 0n;
    this.id = id;
    this.#context = context;
    this.#isSlave = (flags & PfsFlag.SLAVE) !== 0;
    this.#isDeleted = (flags & PfsFlag.DELETED) !== 0;
    this.#present = this.#isDeleted ? Tid.ZERO : this.#isSlave ? new Tid(mirroredTo) : Tid.LIVE;
    this.#names = new NameCheck(context, id, this.#objects, this.#isSlave);
    this.#versions = new VersionCheck(context.findings, id, this.#present.value, mirroredTo);
  }

  /** Records come in order. The data is in `plainBlock`, unless `address` is negative. */
  add(record: Element, type: number, address: number): void {
    const isPresent = this.#present.sees(record);
    this.#hasRecords = true;
    this.#versions.add(record, type === RecordType.DATA && record.file_end <= BUFFER_BYTES);
    if (type >= RecordType.PFS) return;
    const { page: { view }, at } = record;
    const isAmongInodes = view.getUint16(at + AT.localization, true) === Localize.INODE;
    const row = this.#objects.rowFor(view, at + AT.obj_id, isAmongInodes);
    if (type === RecordType.INODE) return this.#addInode(record, row, isPresent, address >= 0);
    const state = row === NONE ? 0 : this.#objects.state(row);
    if (isPresent && !(state & State.PRESENT)) this.#reportStray(record);
    // Only the present version of an inode is kept, and only the present can be held against it.
    const owner = isPresent && state & State.SOUND ? row : NONE;
    if (type === RecordType.DIRENTRY) this.#addEntry(record, row, isPresent, address);
    else if (type === RecordType.DATA) this.#addData(record, owner, address >= 0);
    else if (type === RecordType.FIX) this.#addTarget(record, owner);
  }

  finish(name: string, lost: readonly LostRange[]): void {
    const { findings } = this.#context;
    this.#versions.finish();
    if (this.#isDeleted && this.#hasRecords) {
      findings.warn("pfs", "is destroyed, and some of its records remain", { pfs: this.id });
    }
    this.#names.finish(name, lost, !this.#isDeleted);
  }

  #fail(kind: string, problem: string, record: Element): void {
    this.#context.findings.error(kind, problem, placeOf(record));
  }

  #reportStray(record: Element): void {
    if (this.#lastStray === record.obj_id) return;
    this.#lastStray = record.obj_id;
    this.#names.missing("stray", "has records, and no inode", placeOf(record));
  }

  #addInode(record: Element, row: number, isPresent: boolean, isRead: boolean): void {
    const inode = this.#inode;
    if (isLive(record)) this.#context.liveInodes++;
    if (isPresent) this.#context.inodes++;
    const problem = isRead ? inodeProblem(record, inode) : undefined;
    if (problem) this.#fail("inode", problem, record);
    this.#objects.setInode(row, record.obj_type, isRead && !problem ? inode : undefined, isPresent);
  }

  #addEntry(record: Element, row: number, isPresent: boolean, address: number): void {
    const objects = this.#objects;
    const state = row === NONE ? 0 : objects.state(row);
    if (isPresent && state & State.SOUND && objects.type(row) !== OBJECT_TYPE.directory) {
      return this.#fail("entry", "has directory entries, and is no directory", record);
    }
    if (address < 0) return;
    const name = plainBlock.bytes.subarray(EntryData.SIZE, record.data_len);
    const fail = (kind: string, problem: string): void =>
      this.#fail(kind, `the entry '${decodeName(name)}' ${problem}`, record);
    if (!isPlain(name)) fail("name", "cannot be a file's name");
    if (plainBlock.view.getUint32(EntryData.OFFSET.localization, true) !== this.id * 0x1_0000) {
      fail("entry", "leads into another PFS");
    }
    const entry = this.#names.addEntry(record, row, isPresent, address, plainBlock.view);
    if (isPresent && name.includes(AT_SIGN)) this.#checkSuffix(record, decodeName(name));
    if (!(state & State.HASHED)) return;

    const capabilities = objects.capabilities(row);
    const { view } = record.page;
    const { high, low, span } = hashName(capabilities, name);
    const above = (view.getInt32(record.at + AT.key + 4, true) - high) * TWO_32 +
      view.getUint32(record.at + AT.key, true) - low;
    if (above < 0 || above > span) fail("name-key", "is not under its name's hash");
    if ((record.localization & 0xffff) !== entryLocalization(capabilities)) {
      fail("name-key", "is not in its directory's localization");
    }
    if (!isPresent || !this.#names.isRepeated(entry, row, high)) return;
    // The kernel may stop in a rename after it has added the new entry and before it ends the old.
    const message = `the entry '${decodeName(name)}' is there twice`;
    this.#context.findings.unfinished("name", message, placeOf(record));
  }

  #checkSuffix(record: Element, name: string): void {
    if (!parseSuffix(name)) return;
    const problem = name.startsWith("@@PFS")
      ? "hides the PFS of that name from hammerfs"
      : "is out of DragonFly's reach, which reads its name as a PFS or a time";
    const message = `the entry '${name}' ${problem}; rename it with hammerfs`;
    this.#context.findings.warn("name", message, placeOf(record));
  }

  #addData(record: Element, owner: number, isRead: boolean): void {
    const { file_end: end, data_len: length } = record;
    const start = end - length;
    const isWhole = length === blockBytesAt(start) && start >= 0 &&
      // The low word is exact even where the key is too large for a number.
      (record.page.view.getUint32(record.at + AT.key, true) & (length - 1)) === 0;
    const isShort = start === 0 && length <= SMALL_FILE_BYTES && length % ALIGN_BYTES === 0;
    if (!isWhole && !isShort) {
      return this.#fail(
        "data",
        `has ${length} bytes from byte ${start}, which is no block`,
        record,
      );
    }
    if (owner === NONE) return;
    if (this.#objects.type(owner) !== OBJECT_TYPE.file) {
      return this.#fail("data", "has data, and is no regular file", record);
    }
    const size = this.#objects.size(owner);
    const { findings } = this.#context;
    if (start >= size) {
      if (owner === this.#lastOverlong) return;
      this.#lastOverlong = owner;
      return findings.unfinished(
        "data",
        `has data at byte ${start}, past its end`,
        placeOf(record),
      );
    }
    if (isWhole && size <= SMALL_FILE_BYTES) {
      findings.warn("data", `takes a whole block for ${size} bytes`, placeOf(record));
    }
    if (isRead && end > size && !isZero(plainBlock.bytes.subarray(size - start, length))) {
      findings.unfinished("data", "has bytes past its end that are not zero", placeOf(record));
    }
  }

  #addTarget(record: Element, owner: number): void {
    const objects = this.#objects;
    if (record.key !== BigInt(SYMLINK_KEY)) return;
    // A past version is as dangerous as the present one, since a snapshot can show it.
    if (record.data_len > MAX_TARGET_BYTES) {
      this.#context.findings.warn(
        "symlink",
        `has a target of ${record.data_len} bytes; ` +
          `DragonFly's kernel panics when it follows one of more than ${MAX_TARGET_BYTES}`,
        placeOf(record),
      );
    }
    if (owner === NONE) return;
    const size = objects.type(owner) === OBJECT_TYPE.symlink ? objects.size(owner) : 0;
    if (size <= INLINE_TARGET_BYTES) this.#fail("symlink", "has a needless target record", record);
    else if (size !== record.data_len) {
      this.#fail("symlink", `has size ${size} and a target of ${record.data_len} bytes`, record);
    }
    objects.mark(owner, State.HAS_TARGET);
  }
}

function inodeProblem(record: Element, inode: InodeData): string | undefined {
  const { obj_type: type } = inode;
  if (record.file_end !== 0) return "has an inode with a key other than 0";
  if (inode.version !== 1) return `has an inode of version ${inode.version}`;
  if (!FILE_TYPES.has(type)) return `has the unknown type ${type}`;
  if (type !== record.obj_type) return `has type ${type}, and its record has ${record.obj_type}`;
  if (inode.size < 0) return "has a negative size";
  const hash = inode.cap_flags & Capability.HASH_MASK;
  const isHashed = type !== OBJECT_TYPE.directory || hash <= Capability.SEGMENTED_HASH;
  return isHashed ? undefined : `has the unknown name hash ${hash}`;
}

function isPlain(name: Uint8Array): boolean {
  let dots = 0;
  for (let i = 0; i < name.length; i++) {
    if (name[i] === 0 || name[i] === SLASH) return false;
    if (name[i] === DOT) dots++;
  }
  return dots < name.length || dots > 2;
}
