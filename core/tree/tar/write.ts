/** Writes a stream of tree events as a tar archive. */
import type { Extent } from "../../device/device.ts";
import { FsError } from "../../fs/errors.ts";
import { formatFlags } from "../../fs/flags.ts";
import { encodeName, isPlainName, joinPath, splitPath } from "../../fs/names.ts";
import { KiB } from "../../base/size.ts";
import type { LossListener, TreeEntry, TreeEvent, TreeSink } from "../events.ts";
import {
  BLOCK_BYTES,
  checksumOf,
  encodeRecords,
  type Field,
  fitsOctal,
  formatTime,
  HARD_LINK,
  Header,
  paddingAfter,
  type PaxRecord,
  TYPEFLAGS,
  writeNumber,
} from "./header.ts";

export interface TarWriteOptions {
  /** The name of the top of the tree. Default: ".", which only a directory can have. */
  top?: string;
  onLoss?: LossListener;
}

type Numbers = Partial<Record<keyof typeof Header, number>>;

const ZEROS = new Uint8Array(2 * BLOCK_BYTES);

/** Writes a pax archive, with GNU's sparse form 1.0 for files that have holes. */
export class TarSink implements TreeSink {
  readonly #write: (bytes: Uint8Array) => void;
  readonly #top: string;
  readonly #onLoss: LossListener | undefined;
  readonly #buffer = new Uint8Array(256 * KiB);
  readonly #header = new Uint8Array(BLOCK_BYTES);
  #buffered = 0;
  #written = 0;
  /** The bytes of data that the last header promised and that have not come yet. */
  #owed = 0;

  /** `write` must be done with the bytes when it returns. */
  constructor(write: (bytes: Uint8Array) => void, options: TarWriteOptions = {}) {
    this.#write = write;
    this.#top = options.top === undefined ? "." : checkedPath(options.top);
    this.#onLoss = options.onLoss;
  }

  accept(event: TreeEvent): void {
    if (event.kind === "chunk") {
      this.#owed -= event.bytes.length;
      return this.#put(event.bytes);
    }
    this.#endMember();
    const flag = TYPEFLAGS[event.type];
    if (flag === undefined) this.#onLoss?.(`${event.type}s`, event.path);
    else this.#beginMember(event, event.linkTo === undefined ? flag : HARD_LINK);
  }

  finish(): void {
    this.#endMember();
    this.#put(ZEROS);
    this.#drain();
  }

  #beginMember(entry: TreeEntry, flag: string): void {
    const { mode = entry.type === "directory" ? 0o755 : 0o644, uid = 0, gid = 0, mtimeUs = 0 } =
      entry.attributes;
    let name = this.#memberName(entry.path) + (entry.type === "directory" ? "/" : "");
    const link = entry.linkTo === undefined ? entry.target ?? "" : this.#memberName(entry.linkTo);
    const records = attributeRecords(entry);
    let map: Uint8Array = ZEROS.subarray(0, 0);
    this.#owed = entry.extents.reduce((sum, { length }) => sum + length, 0);
    if (flag === TYPEFLAGS.file && this.#owed < entry.size) {
      records.push(
        ["GNU.sparse.major", "1"],
        ["GNU.sparse.minor", "0"],
        ["GNU.sparse.name", name],
        ["GNU.sparse.realsize", `${entry.size}`],
      );
      // A reader that knows no sparse files must not put the packed data under the real name.
      name = `GNUSparseFile.0/${standIn(name)}`;
      map = sparseMap(entry.extents, entry.size);
    }
    if (!fitsHeader(name)) records.push(["path", name]);
    if (!fitsHeader(link)) records.push(["linkpath", link]);
    const size = map.length + this.#owed;
    for (const [key, value] of [["uid", uid], ["gid", gid], ["size", size]] as const) {
      if (!fitsOctal(Header[key], value)) records.push([key, `${value}`]);
    }
    const mtime = Math.min(Math.max(Math.floor(mtimeUs / 1e6), 0), 8 ** 11 - 1);
    if (mtime * 1e6 !== mtimeUs) records.push(["mtime", formatTime(mtimeUs)]);
    if (records.some(([, value]) => /\p{Cs}/u.test(value))) {
      records.unshift(["hdrcharset", "BINARY"]);
    }
    if (records.length > 0) {
      const body = encodeRecords(records);
      this.#putHeader("x", `PaxHeaders/${standIn(name)}`, "", { mode: 0o644, size: body.length });
      this.#put(body);
      this.#pad();
    }
    const numbers = { mode, uid, gid, size, mtime, devmajor: entry.major, devminor: entry.minor };
    // A name cut short could end in "..", so one that does not fit is replaced altogether.
    const [shortName, shortLink] = [name, link].map((s) => fitsHeader(s) ? s : standIn(s));
    this.#putHeader(flag, shortName, shortLink, numbers);
    this.#put(map);
  }

  #memberName(path: string): string {
    return joinPath(this.#top, path && checkedPath(path));
  }

  #endMember(): void {
    if (this.#owed !== 0) throw new FsError("EIO", "a file's data does not match its size");
    this.#pad();
  }

  #putHeader(flag: string, name: string, link: string, numbers: Numbers): void {
    const header = this.#header.fill(0);
    const text = ([offset]: Field, ascii: string): void => {
      for (let i = 0; i < ascii.length; i++) header[offset + i] = ascii.charCodeAt(i);
    };
    text(Header.name, name);
    text(Header.typeflag, flag);
    text(Header.linkname, link);
    text(Header.magic, "ustar");
    text(Header.version, "00");
    for (const key of ["mode", "uid", "gid", "size", "mtime", "devmajor", "devminor"] as const) {
      writeNumber(header, Header[key], numbers[key] ?? 0);
    }
    text(Header.checksum, `${checksumOf(header).toString(8).padStart(6, "0")}\0 `);
    this.#put(header);
  }

  #pad(): void {
    this.#put(ZEROS.subarray(0, paddingAfter(this.#written)));
  }

  #put(bytes: Uint8Array): void {
    this.#written += bytes.length;
    if (this.#buffered + bytes.length > this.#buffer.length) this.#drain();
    if (bytes.length > this.#buffer.length) return this.#write(bytes);
    this.#buffer.set(bytes, this.#buffered);
    this.#buffered += bytes.length;
  }

  #drain(): void {
    if (this.#buffered > 0) this.#write(this.#buffer.subarray(0, this.#buffered));
    this.#buffered = 0;
  }
}

function checkedPath(path: string): string {
  if (path.split("/").every(isPlainName)) return path;
  throw new FsError("EINVAL", `'${path}' is not a path within the tree`);
}

function fitsHeader(text: string): boolean {
  return text.length <= Header.name[1] && /^[ -~]*$/.test(text);
}

/** A short, harmless name for readers that ignore pax records. */
function standIn(path: string): string {
  return splitPath(path.replace(/\/$/, ""))[1].slice(0, 80).replace(/[^ -~]|^\.|^$/g, "_");
}

/** A reader takes the times that are left out to be the mtime. */
function attributeRecords({ attributes }: TreeEntry): PaxRecord[] {
  const { mtimeUs, atimeUs = mtimeUs, ctimeUs = mtimeUs, flags } = attributes;
  const records: PaxRecord[] = [];
  if (atimeUs !== undefined && atimeUs !== mtimeUs) records.push(["atime", formatTime(atimeUs)]);
  if (ctimeUs !== undefined && ctimeUs !== mtimeUs) records.push(["ctime", formatTime(ctimeUs)]);
  if (flags) records.push(["SCHILY.fflags", formatFlags(flags)]);
  return records;
}

/** The count and then each offset and length, a line apiece. An empty run marks a final hole. */
function sparseMap(extents: Extent[], size: number): Uint8Array {
  const last = extents.at(-1);
  const runs = last && last.offset + last.length === size
    ? extents
    : [...extents, { offset: size, length: 0 }];
  const text = `${runs.length}\n${runs.map((run) => `${run.offset}\n${run.length}\n`).join("")}`;
  return encodeName(text + "\0".repeat(paddingAfter(text.length)));
}
