/** mtree(5) manifests, in both the full-path and the hierarchical form. */
import { InputError } from "../../fs/errors.ts";
import type { Attributes, FileType } from "../../fs/filesystem.ts";
import { parseFlags } from "../../fs/flags.ts";
import { compareNames, decodeName, encodeName, joinPath, splitPath } from "../../fs/names.ts";
import { checkPathLimits } from "../../fs/limits.ts";

/** What a manifest says about one path. */
export interface ManifestEntry
  extends Partial<Pick<Attributes, "mode" | "uid" | "gid" | "flags" | "mtimeUs">> {
  /** Relative to the top of the tree, which is "". */
  path: string;
  /** The last line of the manifest that names the path, from 1. */
  line: number;
  /** The type that the file must have, or is made with. */
  type?: FileType;
  /** The owner's name, looked up in the tree's own /etc. */
  uname?: string;
  /** The group's name, looked up in the tree's own /etc. */
  gname?: string;
  /** Where a symlink points. */
  target?: string;
  /** A device node's numbers. */
  device?: [major: number, minor: number];
  /** The size to verify, in bytes. */
  size?: number;
  /** The link count to verify. */
  nlink?: number;
  /** The MD5 digest to verify, in hex. */
  md5?: string;
  /** The SHA-1 digest to verify, in hex. */
  sha1?: string;
  /** The SHA-256 digest to verify, in hex. */
  sha256?: string;
  /** The SHA-384 digest to verify, in hex. */
  sha384?: string;
  /** The SHA-512 digest to verify, in hex. */
  sha512?: string;
  /** The RIPEMD-160 digest to verify, in hex. */
  ripemd160?: string;
  /** The file may be missing. */
  optional?: boolean;
  /** The file must exist, and is left as it is. */
  nochange?: boolean;
  /** The last keyword that has no bearing on an image. */
  inert?: string;
}

/** An mtree(5) manifest, which sets owners, modes and more in a build. */
export interface Manifest {
  /** What messages call it. */
  name: string;
  /** One for each path, parents first. */
  entries: ManifestEntry[];
}

type Settings = Omit<ManifestEntry, "path" | "line">;
type Keyword = [field: keyof Settings, read: (value: string) => Settings[keyof Settings]];

export const DIGEST_DIGITS = {
  md5: 32,
  sha1: 40,
  sha256: 64,
  sha384: 96,
  sha512: 128,
  ripemd160: 40,
} as const;

const TYPES = new Map<string, FileType>([
  ["file", "file"],
  ["dir", "directory"],
  ["link", "symlink"],
  ["char", "character"],
  ["block", "block"],
  ["fifo", "fifo"],
  ["socket", "socket"],
]);

const SWITCHES = ["optional", "nochange", "ignore"];

const KEYWORDS = new Map<string, Keyword>([
  ["type", ["type", (text) => TYPES.get(text) ?? refuse(`use ${[...TYPES.keys()].join(", ")}`)]],
  ["mode", ["mode", (text) => parseInt(match(text, /^0*[0-7]{1,4}$/, "octal, like 0644")[0], 8)]],
  ["uid", ["uid", (text) => integer(text, 0xffff_ffff)]],
  ["gid", ["gid", (text) => integer(text, 0xffff_ffff)]],
  ["uname", ["uname", unescape]],
  ["gname", ["gname", unescape]],
  ["flags", ["flags", (text) => parseFlags(text)]],
  ["time", ["mtimeUs", readTime]],
  ["link", ["target", unescape]],
  ["device", ["device", readDevice]],
  ["size", ["size", integer]],
  ["nlink", ["nlink", integer]],
  ["optional", ["optional", () => true]],
  ["nochange", ["nochange", () => true]],
  ...["ignore", "inode", "resdevice", "tags"].map((key): [string, Keyword] => [
    key,
    ["inert", () => key],
  ]),
  ...Object.entries(DIGEST_DIGITS).flatMap(([hash, digits]) => {
    const form = new RegExp(`^[0-9a-f]{${digits}}$`);
    const read = (text: string): string =>
      match(text.toLowerCase(), form, `${digits} hex digits`)[0];
    return (hash === "ripemd160" ? [hash, "rmd160"] : [hash]).flatMap((
      key,
    ) => [key, `${key}digest`])
      .map((key): [string, Keyword] => [key, [hash as keyof Settings, read]]);
  }),
]);

/** An owner's name and number are one setting: stating either drops an inherited other. */
const ALIASES = [["uid", "uname"], ["gid", "gname"]] as const;

/** Reads an mtree(5) manifest. A mistake throws an `InputError` that gives `name` and the line. */
export function parseManifest(content: Uint8Array | string, name = "the manifest"): Manifest {
  const entries = new Map<string, ManifestEntry>();
  let defaults: Settings = {};
  /** Undefined once `..` has left the top. */
  let directory: string | undefined = "";
  for (const [line, [first, ...words]] of logicalLines(content)) {
    try {
      if (/\p{Cs}|\0/u.test(first + words)) {
        refuse("this is not UTF-8 text; save it as UTF-8, or write such bytes like \\351");
      }
      if (first === "/set") defaults = override(defaults, readSettings(words));
      else if (first === "/unset") {
        for (const word of words) {
          if (word === "all") defaults = {};
          else delete defaults[keywordNamed(word)[0]];
        }
      } else if (first === "..") directory = directory ? splitPath(directory)[0] : undefined;
      else {
        const isRelative: boolean = !first.includes("/") && first !== ".";
        const base: string | undefined = isRelative ? directory : "";
        if (base === undefined) refuse(`'..' has put '${first}' above the top`);
        const path: string = joinPath(base, readPath(first));
        checkPathLimits(path);
        const settings = override(defaults, readSettings(words));
        entries.set(path, { ...override(entries.get(path) ?? {}, settings), path, line });
        if (first === "." || isRelative && settings.type === "directory") directory = path;
      }
    } catch (error) {
      throw error instanceof InputError
        ? new InputError(`${name}:${line}: ${error.message}`)
        : error;
    }
  }
  if (entries.size === 0) refuse(`${name} lists no files`);
  return { name, entries: [...entries.values()].sort((a, b) => compareNames(a.path, b.path)) };
}

/** The words of each line, with continuations joined and comments dropped. */
function* logicalLines(content: Uint8Array | string): Generator<[line: number, words: string[]]> {
  const text = typeof content === "string" ? content : decodeText(content);
  let words: string[] = [];
  let start = 0;
  // The added line ends a continuation that the last one leaves open.
  for (const [index, raw] of [...text.split(/\r\n|\r|\n/), ""].entries()) {
    const line = raw.replace(/^\ufeff+/, "").replace(/(^|[ \t])#.*|(?<![ \t])[ \t]+$/s, "");
    // A final backslash continues the line, unless it is the end of an escape.
    const continued = line.replace(/\\(M[-^].|\^.|.)/g, "_").endsWith("\\");
    if (words.length === 0) start = index + 1;
    words.push(...(continued ? line.slice(0, -1) : line).split(/[ \t]+/).filter(Boolean));
    if (continued || words.length === 0) continue;
    yield [start, words];
    words = [];
  }
}

/** UTF-16 shows in its byte-order mark, or in the zero half of a first ASCII character. */
function decodeText(bytes: Uint8Array): string {
  const [a, b] = bytes;
  if (a === 0xff && b === 0xfe || b === 0) return new TextDecoder("utf-16le").decode(bytes);
  if (a === 0xfe && b === 0xff || a === 0) return new TextDecoder("utf-16be").decode(bytes);
  // Line by line, so that one stray byte does not put the whole text on the slow path.
  const lines: string[] = [];
  for (let at = 0, end; at < bytes.length; at = end) {
    end = bytes.indexOf(0x0a, at) + 1 || bytes.length;
    lines.push(decodeName(bytes, at, end));
  }
  return lines.join("");
}

function override(base: Settings, changes: Settings): Settings {
  const result = { ...base };
  for (const pair of ALIASES) {
    if (pair.some((key) => key in changes)) { for (const key of pair) delete result[key]; }
  }
  return Object.assign(result, changes);
}

function readSettings(words: string[]): Settings {
  return Object.fromEntries(words.map((word) => {
    const [key, value] = word.split(/=(.*)/s);
    const [field, read] = keywordNamed(key);
    if (SWITCHES.includes(key) && value !== undefined) refuse(`'${word}': ${key} takes no value`);
    if (!SWITCHES.includes(key) && !value) refuse(`'${word}' needs a value`);
    try {
      return [field, read(value)];
    } catch (error) {
      throw error instanceof InputError ? new InputError(`'${word}': ${error.message}`) : error;
    }
  }));
}

function keywordNamed(key: string): Keyword {
  if (key === "cksum") refuse("'cksum' cannot be verified; use sha256");
  if (/^contents?$/.test(key)) refuse(`'${key}' is not supported; put the file in the source`);
  return KEYWORDS.get(key) ?? refuse(`unknown keyword '${key}' (a space in a name is \\040)`);
}

function readPath(word: string): string {
  if (KEYWORDS.has(word.split("=")[0]) && word.includes("=")) {
    refuse(`'${word}' has no name before it; does the line above lack a final backslash?`);
  }
  const parts = unescape(word).split("/").filter((part) => part !== "" && part !== ".");
  if (parts.includes("..")) refuse(`'${word}' has '..' in its path`);
  return parts.join("/");
}

/** The digits after the point count nanoseconds: mtree writes 5 ns as `.5` or `.000000005`. */
function readTime(text: string): number {
  const [, seconds, nanoseconds = "0"] = match(
    text,
    /^(-?\d{1,12})(?:\.(\d{1,9}))?$/,
    "SECONDS.NANOSECONDS since 1970",
  );
  return Number(seconds) * 1e6 + Math.floor(Number(nanoseconds) / 1000);
}

/** A bare number is refused: each system packs the major and the minor into it differently. */
function readDevice(text: string): [number, number] {
  const [, major, minor] = match(text, /^(?:\w*[a-z]\w*,)?(\w+),(\w+)$/, "native,MAJOR,MINOR");
  return [integer(major, 0xffff_ffff), integer(minor, 0xffff_ffff)];
}

const LETTER_ESCAPES = new Map(
  Object.entries({ a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, s: 32 }),
);

/** Undoes vis(3): `\040`, `\s`, `\^A`, `\M-i`, `\M^A`, and a backslash before punctuation. */
function unescape(word: string): string {
  const escaped = word.replace(/\\([0-3][0-7]{2}|M-.|M?\^.|.?)/g, (whole, code: string) => {
    const last = code.charCodeAt(code.length - 1);
    let byte = /^[!-/:-@[-`{-~]$/.test(code) ? last : LETTER_ESCAPES.get(code);
    if (/^\d{3}$/.test(code)) byte = parseInt(code, 8);
    else if (code.length > 1 && last < 0x80) {
      byte = (code[0] === "M" ? 0x80 : 0) | (code.at(-2) === "^" ? last ^ 0x40 : last);
    }
    if (!byte) refuse(`'${whole}' in '${word}' is no valid escape; paths are written with '/'`);
    return String.fromCharCode(byte < 0x80 ? byte : 0xdc00 + byte);
  });
  return escaped === word ? word : decodeName(encodeName(escaped));
}

function integer(text: string, max: number = Number.MAX_SAFE_INTEGER): number {
  const value = Number(match(text, /^(\d+|0x[0-9a-f]+)$/i, "a whole number")[0]);
  return value <= max ? value : refuse(`the most is ${max}`);
}

function match(text: string, form: RegExp, expected: string): RegExpExecArray {
  return form.exec(text) ?? refuse(`expected ${expected}`);
}

function refuse(problem: string): never {
  throw new InputError(problem);
}
