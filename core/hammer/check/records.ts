/** Checks every record, live or deleted: its type, its key, where its data lies, and its CRC. */
import { Page } from "../../codec/struct.ts";
import { plainBlock } from "../../codec/wasm.ts";
import { decodeTerminated } from "../../fs/names.ts";
import { Tid } from "../ondisk/key.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  Element,
  EntryData,
  FIRST_TID,
  hex64,
  InodeData,
  LARGE_BLOCK_BYTES,
  Localize,
  numberedName,
  PfsData,
  RecordType,
  ROOT_OBJECT,
  SnapshotData,
  Zone,
  zoneFor,
} from "../ondisk/layout.ts";
import type { Context } from "./context.ts";
import { placeOf } from "./findings.ts";
import { PfsCheck } from "./pfs.ts";
import type { TreeVisitor } from "./tree.ts";
import { dataAddress, dataZone } from "../ondisk/media.ts";

const CONFIG_BYTES = 1024;
const MAX_LOST_RANGES = 1000;

interface Kind {
  name: string;
  /** The localization that it must have, if only one will do. */
  localize: number | undefined;
  least: number;
  most: number;
}

function kind(name: string, localize: number | undefined, least: number, most = least): Kind {
  return { name, localize, least, most };
}

const KINDS: readonly (Kind | undefined)[] = Object.assign([], {
  [RecordType.INODE]: kind("inode", Localize.INODE, InodeData.SIZE),
  [RecordType.DATA]: kind("data", Localize.MISC, 1, LARGE_BLOCK_BYTES),
  [RecordType.DIRENTRY]: kind("entry", undefined, EntryData.SIZE + 1, EntryData.SIZE + 255),
  [RecordType.DB]: kind("database record", Localize.MISC, 1, LARGE_BLOCK_BYTES),
  [RecordType.EXT]: kind("attribute", Localize.MISC, 1, BUFFER_BYTES),
  [RecordType.FIX]: kind("symlink target", Localize.MISC, 1, BUFFER_BYTES),
  [RecordType.PFS]: kind("PFS record", Localize.MISC, PfsData.SIZE),
  [RecordType.SNAPSHOT]: kind("snapshot record", Localize.INODE, SnapshotData.SIZE),
  [RecordType.CONFIG]: kind("configuration", Localize.INODE, 1, CONFIG_BYTES),
});

export class RecordCheck implements TreeVisitor {
  readonly #context: Context;
  /** The live PFS records, which lie in PFS 0 and so come before the PFSs that they describe. */
  readonly #described = new Map<number, PfsData>();
  readonly #visited = new Set<number>();
  readonly #lost: [Element | undefined, Element | undefined][] = [];
  #pfs: PfsCheck;
  #highest = Tid.ZERO;

  constructor(context: Context) {
    this.#context = context;
    this.#pfs = this.#enter(0);
  }

  record(record: Element, isInOrder: boolean): void {
    const context = this.#context;
    const { page: { view }, at } = record;
    const type = view.getUint16(at + Element.OFFSET.rec_type, true);
    const id = view.getUint16(at + Element.OFFSET.localization + 2, true);
    const localize = view.getUint16(at + Element.OFFSET.localization, true);
    if (isInOrder && id !== this.#pfs.id) {
      this.#leave();
      this.#pfs = this.#enter(id);
    }
    this.#raise(view, at + Element.OFFSET.create_tid);
    this.#raise(view, at + Element.OFFSET.delete_tid);
    this.#raise(view, at + Element.OFFSET.obj_id);
    const known = KINDS[type];
    const address = this.#load(record, type, known);
    const isPlaced = known?.localize
      ? localize === known.localize
      : localize === Localize.INODE || localize === Localize.MISC;
    if (!known || !isPlaced) {
      const what = known
        ? `its ${known.name} in localization ${localize}`
        : `a record of type ${type}`;
      return context.findings.error("record", `has ${what}`, placeOf(record));
    }
    if (!isInOrder) return;
    this.#pfs.add(record, type, address);
    if (type >= RecordType.PFS) this.#checkAdministrative(record, known, address);
  }

  lost(left: Element | undefined, right: Element | undefined): void {
    const copy = (one?: Element): Element | undefined =>
      one && new Element(new Page(one.slice(0, Element.SIZE).slice()));
    if (this.#lost.length < MAX_LOST_RANGES) this.#lost.push([copy(left), copy(right)]);
  }

  finish(): void {
    const context = this.#context;
    this.#leave();
    for (const id of new Set([...this.#described.keys(), ...context.findings.unresolved()])) {
      if (this.#visited.has(id) || !this.#described.has(id)) {
        context.findings.resolve(id, this.#nameOf(id), () => undefined);
      } else this.#enter(id).finish(this.#nameOf(id), []);
    }
    context.highestId = this.#highest.value;
  }

  #enter(id: number): PfsCheck {
    this.#visited.add(id);
    // The kernel keeps PFS 0 a master, and the oldest file systems have no record of it.
    const data = id === 0 ? undefined : this.#described.get(id);
    if (id !== 0 && !data) {
      this.#context.findings.error("pfs", "has records, and no PFS record", { pfs: id });
    }
    return new PfsCheck(this.#context, id, data);
  }

  #leave(): void {
    this.#pfs.finish(this.#nameOf(this.#pfs.id), this.#lost);
  }

  #nameOf(id: number): string {
    const label = this.#described.get(id)?.label;
    return (label && decodeTerminated(label)) ||
      (id === 0 && decodeTerminated(this.#context.media.header.vol_label)) || numberedName(id);
  }

  #raise(view: DataView, at: number): void {
    if (this.#highest.compare(view, at) < 0) this.#highest = new Tid(view.getBigUint64(at, true));
  }

  /** Reads the data into `plainBlock` and returns its address, or -1 if it is not to be believed. */
  #load(record: Element, type: number, known: Kind | undefined): number {
    const context = this.#context;
    const { findings, ledger } = context;
    const length = record.data_len;
    let isClaimed = false;
    try {
      const address = dataAddress(context.media, record);
      const zone = dataZone(record);
      const problem = placementProblem(record, zone, address, length) ??
        ledger.claim(zone, address, length);
      if (problem) {
        ledger.isComplete = false;
        return this.#refuse(record, "allocation", problem);
      }
      isClaimed = true;
      // The first releases of newfs_hammer put their records among the small data.
      const isEarly = zone === Zone.SMALL_DATA &&
        (type === RecordType.INODE || type === RecordType.PFS) &&
        record.obj_id === BigInt(ROOT_OBJECT) && record.create_tid === FIRST_TID + 1n;
      if (isEarly) context.isEarly = true;
      else if (zone !== zoneFor(type, length)) {
        this.#refuse(record, "zone", `lies in zone ${zone}, not ${zoneFor(type, length)}`);
      }
      if (known && (length < known.least || length > known.most)) {
        return this.#refuse(record, "record", `cannot be ${length} bytes long`);
      }
      context.load(address, length);
      const covered = type === RecordType.INODE ? InodeData.OFFSET.mtime : length;
      if (context.matches(0, covered, record.data_crc)) return address;
      return this.#refuse(record, "crc", "fails its CRC");
    } catch (error) {
      if (!isClaimed) ledger.isComplete = false;
      findings.caught(error, "allocation", describe(record), placeOf(record));
      return -1;
    }
  }

  #refuse(record: Element, rule: string, problem: string): number {
    this.#context.findings.error(rule, `${describe(record)} ${problem}`, placeOf(record));
    return -1;
  }

  #checkAdministrative(record: Element, { name }: Kind, address: number): void {
    const { rec_type: type, key, localization } = record;
    const fail = (problem: string): void =>
      this.#context.findings.error("pfs", `a ${name} ${problem}`, { pfs: localization >>> 16 });
    if (record.obj_id !== BigInt(ROOT_OBJECT)) return fail("is not on the root directory");
    if (type === RecordType.SNAPSHOT) {
      const isKeyed = address < 0 || new SnapshotData(plainBlock).tid === BigInt.asUintN(64, key);
      if (!isKeyed) fail(`has the key ${hex64(key)}, which is not its TID`);
    }
    if (type !== RecordType.PFS) return;
    if (localization >>> 16 !== 0) return fail("lies outside PFS 0");
    if ((key & 0xffff_0000n) !== key) return fail(`has the key ${hex64(key)}`);
    if (address < 0 || record.delete_tid !== 0n) return;
    const data = new PfsData(new Page(plainBlock.bytes.slice(0, PfsData.SIZE)));
    this.#described.set(Number(key >> 16n), data);
  }
}

function placementProblem(
  record: Element,
  zone: number,
  address: number,
  length: number,
): string | undefined {
  const low = record.page.view.getUint32(record.at + Element.OFFSET.data_offset, true);
  if (low & ((zone === Zone.LARGE_DATA ? BUFFER_BYTES : ALIGN_BYTES) - 1)) return "is not aligned";
  if (zone !== Zone.LARGE_DATA) return undefined;
  return address % BIG_BLOCK_BYTES + length > BIG_BLOCK_BYTES ? "crosses a big-block" : undefined;
}

function describe({ rec_type: type, data_offset: offset, data_len, file_end }: Element): string {
  const name = KINDS[type]?.name ?? "record";
  const what = type === RecordType.DATA ? `data from byte ${file_end - data_len}` : name;
  return `the ${what} at ${hex64(offset)}`;
}
