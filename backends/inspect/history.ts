/** The `history` directive. */
import { hasCode, InputError } from "../../core/fs/errors.ts";
import type { HammerFileSystem } from "../../core/hammer/filesystem.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import type { Call } from "../../cli/framework/command.ts";
import { hex } from "../../cli/framework/columns.ts";
import { type Images, withImages } from "../../cli/images.ts";
import { parseFileLocation } from "../../cli/location.ts";
import { attempt, print, printJson, shown, write } from "../../cli/framework/output.ts";
import { hammerAt, momentText, piecesOf } from "../../cli/hammer/past.ts";

const NUMBER = "0[xX][0-9a-fA-F]+|\\d+";
const RANGE = `(${NUMBER})(?:,(${NUMBER}))?$`;
const SHOWN_BYTES = 32;
const MAX_JSON_BYTES = 1 << 20;

/** A file's byte or a directory's key, and how much to show from there. */
interface Range {
  offset: bigint;
  length: number;
}

interface Subject {
  path: string;
  fs: HammerFileSystem;
  ino: number;
  range: Range | undefined;
}

export function run(call: Call): Promise<void> {
  const text = call.value("offset");
  const common = text === undefined ? undefined : parseRange(text);
  return withImages(call, [], (images) => {
    const results: object[] = [];
    for (const operand of call.operands) {
      attempt(operand, () => {
        const subject = find(images, operand, common);
        if (call.has("json")) results.push(describe(subject, call.has("verbose")));
        else printHistory(subject, call.has("verbose"));
      });
    }
    if (call.has("json")) printJson(results);
  });
}

function parseRange(text: string): Range {
  const [, offset, length] = new RegExp(`^${RANGE}`).exec(text) ?? [];
  // A leading zero makes it octal, as in C.
  const value = (digits: string): bigint => BigInt(digits.replace(/^0(?=[0-7]+$)/, "0o"));
  if (offset === undefined || value(offset) >= 2n ** 63n) {
    throw new InputError(`'${text}' is not OFFSET[,LENGTH], like 4096,16`);
  }
  return { offset: value(offset), length: length ? Number(value(length)) : SHOWN_BYTES };
}

/** A file that exists under the name as typed wins over reading its end as an offset. */
function find(images: Images, path: string, range: Range | undefined): Subject {
  const location = parseFileLocation(path);
  hammerAt(images, location);
  try {
    const { fs, ino } = images.resolve(location);
    return { path, fs: fs as HammerFileSystem, ino, range };
  } catch (error) {
    const at = path.search(new RegExp(`(?<=[^@])@${RANGE}`));
    if (range || at < 0 || !hasCode(error, "ENOENT")) throw error;
    return find(images, path.slice(0, at), parseRange(path.slice(at + 1)));
  }
}

function printHistory(subject: Subject, verbose: boolean): void {
  const { path, fs, ino, range } = subject;
  const { moments, isCommitted } = fs.history(ino, range?.offset);
  const id = hex(BigInt.asUintN(64, fs.identify(ino).objectId));
  print(`${shown(path)}\t${id} ${isCommitted ? "clean" : "dirty"} {`);
  for (const moment of moments) {
    write(`    ${hex(moment.tid)} ${momentText(moment)}`);
    if (verbose && range) {
      write(" '");
      for (const piece of bytesAt(subject, moment.tid, range.length)) {
        write(piece.map((byte) => byte >= 0x20 && byte < 0x7f ? byte : 0x2e));
      }
      write("'");
    }
    print();
  }
  print("}");
}

function describe(subject: Subject, verbose: boolean): object {
  const { path, fs, ino, range } = subject;
  const { moments, isCommitted } = fs.history(ino, range?.offset);
  if (verbose && range && range.length > MAX_JSON_BYTES) {
    throw new InputError("with --json, LENGTH can be at most 1 MiB");
  }
  const history = moments.map(({ tid, timeUs }) => {
    const pieces = verbose && range ? bytesAt(subject, tid, range.length) : undefined;
    const data = pieces && [...pieces].map((piece) => piece.toHex()).join("");
    return { tid: hex64(tid), timeUs, data };
  });
  return { path, objectId: hex64(fs.identify(ino).objectId), committed: isCommitted, history };
}

function bytesAt({ fs, ino, range }: Subject, tid: bigint, length: number): Iterable<Uint8Array> {
  const past = fs.asOf(ino, tid);
  const isFile = past !== undefined && fs.stat(past).type === "file";
  return isFile ? piecesOf(fs, past, Number(range!.offset), length) : [];
}
