/** A streaming reader of v7, ustar, pax and GNU archives, with all four of GNU's sparse forms. */
import type { Extent } from "../../device/device.ts";
import { InputError } from "../../fs/errors.ts";
import type { Attributes, FileType } from "../../fs/filesystem.ts";
import { parseFlags } from "../../fs/flags.ts";
import { decodeName, decodeTerminated } from "../../fs/names.ts";
import { MiB } from "../../base/size.ts";
import { alignExtents, type LossListener, type TreeEntry, type TreeEvent } from "../events.ts";
import {
  BLOCK_BYTES,
  decodeRecords,
  HARD_LINK,
  Header,
  isHeader,
  paddingAfter,
  parseDecimal,
  parseTime,
  type PaxRecord,
  readNumber,
  readText,
  treePath,
  TYPEFLAGS,
} from "./header.ts";
import { ByteReader, type ByteSource, decompressed, notATar } from "./input.ts";

export interface TarReadOptions {
  /** What messages call the archive. */
  name?: string;
  onLoss?: LossListener;
}

/** Bounds the memory that a long name, a pax header or a sparse map can claim. */
const MAX_METADATA_BYTES = 16 * MiB;

const TYPES = new Map<string, FileType>([
  ...Object.entries(TYPEFLAGS).map(([type, flag]) => [flag, type] as [string, FileType]),
  ["", "file"],
  ["7", "file"],
  [HARD_LINK, "file"],
  ["S", "file"],
  ["D", "directory"],
]);

const UNKEPT_RECORDS: [key: RegExp, what: string][] = [
  [/^SCHILY\.acl\.|\.xattr\.system\.(posix|nfs4)_acl/, "ACLs"],
  [/^(SCHILY|LIBARCHIVE)\.xattr\.|^RHT\.security\./, "extended attributes"],
];

/** The tree in a tar, plain or gzipped. Any damage or truncation throws an `InputError`. */
export async function* readTar(
  source: ByteSource,
  { name = "the archive", onLoss = () => {} }: TarReadOptions = {},
): AsyncGenerator<TreeEvent> {
  const input = new ByteReader(decompressed(source, name));
  try {
    yield* new TarReader(input, name, onLoss).events();
  } finally {
    await input.close();
  }
}

class TarReader {
  readonly #input: ByteReader;
  readonly #name: string;
  readonly #onLoss: LossListener;
  readonly #header = new Uint8Array(BLOCK_BYTES);
  readonly #buffer = new Uint8Array(MiB);
  readonly #globals = new Map<string, string>();
  /** What the headers before the coming member have said about it. */
  #records: PaxRecord[] = [];
  #headerAt = 0;
  #lastPath = "";

  constructor(input: ByteReader, name: string, onLoss: LossListener) {
    this.#input = input;
    this.#name = name;
    this.#onLoss = onLoss;
  }

  async *events(): AsyncGenerator<TreeEvent> {
    while (await this.#nextHeader()) {
      const flag = readText(this.#header, Header.typeflag);
      if (flag !== "" && "xXgLKVA".includes(flag)) await this.#readExtension(flag);
      else yield* this.#member(flag);
    }
  }

  /** False at the end of the archive. */
  async #nextHeader(): Promise<boolean> {
    this.#headerAt = this.#input.position;
    const block = this.#header.subarray(0, await this.#input.read(BLOCK_BYTES, this.#header));
    if (isHeader(block)) return true;
    if (block.length === BLOCK_BYTES && !block.some(Boolean) && this.#records.length === 0) {
      await this.#readToEnd();
      return false;
    }
    if (this.#headerAt === 0) throw notATar(this.#name, block);
    throw block.length < BLOCK_BYTES ? this.#truncated() : this.#damaged("a bad checksum");
  }

  /** Only the end has gzip's checksum, and shows a header that was zeroed for what it is. */
  async #readToEnd(): Promise<void> {
    for (let piece; (piece = await this.#input.take(Infinity)).length > 0;) {
      if (!piece.some(Boolean)) continue;
      if (this.#headerAt === 0) throw notATar(this.#name, this.#header);
      throw new InputError(
        `${this.#name} has data after its end mark at byte ${this.#headerAt}: ` +
          "it is damaged, or is several archives joined",
      );
    }
  }

  async #readExtension(flag: string): Promise<void> {
    const size = this.#checked("size", readNumber(this.#header, Header.size));
    if (size > MAX_METADATA_BYTES) throw this.#damaged(`${size} bytes of names or records`);
    const body = new Uint8Array(size);
    await this.#read(size, body);
    await this.#read(paddingAfter(size));
    if (flag === "L") this.#records.unshift(["path", decodeTerminated(body)]);
    else if (flag === "K") this.#records.unshift(["linkpath", decodeTerminated(body)]);
    else if (flag === "A") this.#records.push(["SCHILY.acl.access", ""]);
    else if (flag !== "V") {
      const records = decodeRecords(body);
      if (!records) throw this.#damaged("a malformed pax record");
      if (flag !== "g") this.#records = this.#records.concat(records);
      else for (const [key, value] of records) this.#globals.set(key, value);
    }
  }

  async *#member(flag: string): AsyncGenerator<TreeEvent> {
    const pax = new Map([...this.#globals, ...this.#records]);
    const entry = this.#describe(flag, pax);
    const isFile = entry.type === "file" && entry.linkTo === undefined;
    // Old archives give links and directories a size, though no data follows.
    const hasData = TYPES.get(flag) === "file" && flag !== HARD_LINK || flag === "D";
    const stored = hasData || pax.get("size") ? this.#number("size", pax) : 0;
    let end = this.#input.position + stored;
    if (isFile) {
      let runs = [{ offset: 0, length: stored }];
      entry.size = stored;
      const realSize = pax.get("GNU.sparse.realsize") ?? pax.get("GNU.sparse.size");
      if (flag === "S") {
        entry.size = this.#checked("size", readNumber(this.#header, Header.realsize));
        const map = await this.#readOldMap();
        end = this.#input.position + stored;
        runs = this.#runsOf(map, entry.size, stored);
      } else if (realSize !== undefined) {
        entry.size = this.#checked("size", parseDecimal(realSize));
        const map = await this.#readPaxMap(pax, stored);
        runs = this.#runsOf(map, entry.size, end - this.#input.position);
      }
      entry.extents = alignExtents(runs, entry.size);
      yield entry;
      yield* this.#chunks(entry.extents, runs);
    } else yield entry;
    await this.#read(end - this.#input.position + paddingAfter(stored));
    this.#records = [];
  }

  #describe(flag: string, pax: Map<string, string>): TreeEntry {
    const header = this.#header;
    const prefix = readText(header, Header.magic) === "ustar" && readText(header, Header.prefix);
    const name = pax.get("GNU.sparse.name") || pax.get("path") ||
      `${prefix ? `${prefix}/` : ""}${readText(header, Header.name)}`;
    const path = this.#lastPath = treePath(name, this.#name);
    let type = TYPES.get(flag);
    if (type === undefined) {
      const what = flag === "M" ? "continues another volume" : `has the unknown type '${flag}'`;
      throw new InputError(`${this.#name}: '${name}' ${what}`);
    }
    if (type === "file" && flag !== HARD_LINK && name.endsWith("/")) type = "directory";
    const attributes = this.#attributes(path, pax);
    const entry: TreeEntry = { kind: "entry", path, type, attributes, size: 0, extents: [] };
    const link = pax.get("linkpath") || readText(header, Header.linkname);
    if (flag === HARD_LINK) entry.linkTo = treePath(link, this.#name);
    else if (type === "symlink") entry.target = link;
    else if (type === "character" || type === "block") {
      entry.major = this.#number("devmajor", pax, "SCHILY.devmajor");
      entry.minor = this.#number("devminor", pax, "SCHILY.devminor");
    }
    return entry;
  }

  #attributes(path: string, pax: Map<string, string>): Attributes {
    const time = (key: string, otherwise: number): number => {
      const text = pax.get(key);
      const timeUs = text ? parseTime(text) : otherwise;
      if (Math.abs(timeUs) <= 2 ** 62) return timeUs;
      throw this.#damaged(`a bad ${key}`);
    };
    const lost = new Set<string | undefined>();
    for (const key of pax.keys()) lost.add(UNKEPT_RECORDS.find(([form]) => form.test(key))?.[1]);
    const flags = parseFlags(
      pax.get("SCHILY.fflags") ?? "",
      () => lost.add("file flags that DragonFly lacks"),
    );
    for (const what of lost) if (what) this.#onLoss(what, path);
    const mtimeUs = time("mtime", readNumber(this.#header, Header.mtime) * 1e6);
    return {
      mode: this.#number("mode", pax) & 0o7777,
      uid: this.#number("uid", pax),
      gid: this.#number("gid", pax),
      flags,
      mtimeUs,
      atimeUs: time("atime", mtimeUs),
      ctimeUs: time("ctime", mtimeUs),
      birthtimeUs: time("LIBARCHIVE.creationtime", mtimeUs),
    };
  }

  /** Four pairs in the header and 21 in each further block, with a flag after them for more. */
  async #readOldMap(): Promise<number[]> {
    const map: number[] = [];
    for (let [start, end] = [386, 482];; [start, end] = [0, 504]) {
      for (let at = start; at < end && this.#header[at] !== 0; at += 12) {
        map.push(readNumber(this.#header, [at, 12]));
      }
      if (this.#header[end] === 0) return map;
      if (map.length * 12 > MAX_METADATA_BYTES) throw this.#damaged("an endless sparse map");
      await this.#read(BLOCK_BYTES, this.#header);
    }
  }

  /** Version 0.0 has a record for each number, 0.1 one list, and 1.0 lines before the data. */
  async #readPaxMap(pax: Map<string, string>, stored: number): Promise<number[]> {
    const major = pax.get("GNU.sparse.major") ?? "0";
    if (major === "0") {
      const numbers = pax.get("GNU.sparse.map")?.split(",").filter(Boolean) ??
        this.#records.filter(([key]) => /^GNU\.sparse\.(offset|numbytes)$/.test(key))
          .map(([, value]) => value);
      return numbers.map(parseDecimal);
    }
    if (major !== "1") throw this.#damaged(`the unknown sparse version ${major}`);
    const numbers: number[] = [];
    let partial = "";
    for (
      let read = BLOCK_BYTES;
      read <= Math.min(stored, MAX_METADATA_BYTES);
      read += BLOCK_BYTES
    ) {
      await this.#read(BLOCK_BYTES, this.#header);
      const lines = (partial + decodeName(this.#header)).split("\n");
      partial = lines.pop() ?? "";
      numbers.push(...lines.map(parseDecimal));
      if (numbers.length > 2 * numbers[0]) return numbers.slice(1, 1 + 2 * numbers[0]);
      if (partial.length > 20) break;
    }
    throw this.#damaged("a bad sparse map");
  }

  /** Pairs up offsets and lengths, which must ascend, stay in the file and add up to `stored`. */
  #runsOf(map: number[], size: number, stored: number): Extent[] {
    const runs: Extent[] = [];
    for (let i = 0, end = 0; i < map.length; i += 2) {
      const [offset, length] = [map[i], map[i + 1]];
      if (!(offset >= end && length >= 0 && offset + length <= size)) {
        throw this.#damaged("a bad sparse map");
      }
      if (length > 0) runs.push({ offset, length });
      end = offset + length;
      stored -= length;
    }
    if (stored !== 0) throw this.#damaged("a sparse map that does not match its data");
    return runs;
  }

  /** Lays the stored runs out in the aligned extents that cover them, with zeros between. */
  async *#chunks(extents: Extent[], runs: Extent[]): AsyncGenerator<TreeEvent> {
    let next = 0;
    for (const extent of extents) {
      const extentEnd = extent.offset + extent.length;
      for (let offset = extent.offset; offset < extentEnd; offset += this.#buffer.length) {
        const end = Math.min(extentEnd, offset + this.#buffer.length);
        const bytes = this.#buffer.subarray(0, end - offset);
        let filled = 0;
        for (; next < runs.length && runs[next].offset < end; next++) {
          const runEnd = runs[next].offset + runs[next].length;
          const start = Math.max(runs[next].offset - offset, 0);
          bytes.fill(0, filled, start);
          filled = Math.min(runEnd, end) - offset;
          await this.#read(filled - start, bytes.subarray(start));
          if (runEnd > end) break;
        }
        yield { kind: "chunk", offset, bytes: bytes.fill(0, filled) };
      }
    }
  }

  #number(field: keyof typeof Header, pax: Map<string, string>, key: string = field): number {
    const text = pax.get(key);
    return this.#checked(
      field,
      text ? parseDecimal(text) : readNumber(this.#header, Header[field]),
    );
  }

  #checked(what: string, value: number): number {
    if (value >= 0) return value;
    throw this.#damaged(`a bad ${what}`);
  }

  async #read(length: number, into?: Uint8Array): Promise<void> {
    if (await this.#input.read(length, into) < length) throw this.#truncated();
  }

  #truncated(): InputError {
    const place = this.#lastPath && `, in or after '${this.#lastPath}'`;
    return new InputError(`${this.#name} is truncated at byte ${this.#input.position}${place}`);
  }

  #damaged(problem: string): InputError {
    return new InputError(
      `${this.#name} is damaged: the header at byte ${this.#headerAt} has ${problem}`,
    );
  }
}
