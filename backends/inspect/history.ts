/** Lists the transactions that changed a file on HAMMER, which keeps them until they are pruned. */
import { hasCode, InputError } from "../../core/fs/errors.ts";
import type { HammerFileSystem } from "../../core/hammer/filesystem.ts";
import { hammerAt } from "../admin/hammer/targets.ts";
import type { AccessOptions } from "../images/access.ts";
import type { Images } from "../images/images.ts";
import { mountOfFile } from "../images/location.ts";
import { operateOnEach } from "../images/operate.ts";
import type { TextOptions } from "./options.ts";
import { type Output, withOutput } from "./output.ts";
import { piecesOf } from "./pieces.ts";
import { hex, timeText } from "./text.ts";

const NUMBER = "0[xX][0-9a-fA-F]+|\\d+";
const RANGE = `(${NUMBER})(?:,(${NUMBER}))?$`;
const SHOWN_BYTES = 32;
const MAX_DATA_BYTES = 1 << 20;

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

/** The options of `fileHistories` and `dumpHistory`. */
export interface HistoryOptions extends AccessOptions {
  /**
   * `OFFSET[,LENGTH]`: list the changes to the block that holds this byte, or to the directory entry
   * with this key, and not those to the inode. A location may also end in `@OFFSET[,LENGTH]`.
   */
  range?: string;
  /** Read LENGTH bytes (default: 32) from OFFSET in each version. */
  withData?: boolean;
}

/** The changes to one file. */
export interface FileHistory {
  /** The location, without an offset. */
  path: string;
  /** The file's object id, which is its inode number on DragonFly. */
  objectId: bigint;
  /** False if there are later changes that are not committed yet. */
  committed: boolean;
  /** Oldest first: the transaction id, its time in microseconds, and up to 1 MiB of data if asked. */
  history: { tid: bigint; timeUs: number; data?: Uint8Array }[];
}

/** Lists the transactions that changed each file. */
export function fileHistories(
  locations: readonly string[],
  options: HistoryOptions = {},
): Promise<FileHistory[]> {
  return onEachFile("fileHistories", locations, options, (file) => describe(file, options));
}

/** Writes what `fileHistories` finds in the text of `hammer history`, with data of any length. */
export async function dumpHistory(
  locations: readonly string[],
  options: HistoryOptions & TextOptions,
): Promise<void> {
  const dump = (file: Subject): void =>
    withOutput(options, (output) => printHistory(output, file, options));
  await onEachFile("dumpHistory", locations, options, dump);
}

async function onEachFile<T>(
  name: string,
  locations: readonly string[],
  options: HistoryOptions,
  action: (file: Subject) => T,
): Promise<T[]> {
  const range = options.range === undefined ? undefined : parseRange(options.range);
  return await operateOnEach(
    { name: `inspect.${name}`, args: [locations, options], mountOf: mountOfFile },
    (images, texts) => images.each(texts, (text) => action(find(images, text, range))),
  );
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
  const location = images.locate(path);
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

function printHistory(output: Output, subject: Subject, { withData }: HistoryOptions): void {
  const { path, fs, ino, range } = subject;
  const { moments, isCommitted } = fs.history(ino, range?.offset);
  const id = hex(BigInt.asUintN(64, fs.identify(ino).objectId));
  output.print(`${output.shown(path)}\t${id} ${isCommitted ? "clean" : "dirty"} {`);
  for (const moment of moments) {
    output.write(`    ${hex(moment.tid)} ${timeText(BigInt(moment.timeUs))}`);
    if (withData && range) {
      output.write(" '");
      for (const piece of bytesAt(subject, moment.tid, range)) {
        output.write(piece.map((byte) => byte >= 0x20 && byte < 0x7f ? byte : 0x2e));
      }
      output.write("'");
    }
    output.print();
  }
  output.print("}");
}

function describe(subject: Subject, { withData }: HistoryOptions): FileHistory {
  const { path, fs, ino, range } = subject;
  const { moments, isCommitted } = fs.history(ino, range?.offset);
  if (withData && range && range.length > MAX_DATA_BYTES) {
    throw new InputError("with --json, LENGTH can be at most 1 MiB");
  }
  const history = moments.map(({ tid, timeUs }) => {
    if (!withData || !range) return { tid, timeUs };
    const data = new Uint8Array(range.length);
    let length = 0;
    for (const piece of bytesAt(subject, tid, range)) {
      data.set(piece, length);
      length += piece.length;
    }
    return { tid, timeUs, data: data.slice(0, length) };
  });
  return { path, objectId: fs.identify(ino).objectId, committed: isCommitted, history };
}

function bytesAt({ fs, ino }: Subject, tid: bigint, range: Range): Iterable<Uint8Array> {
  const past = fs.asOf(ino, tid);
  const isFile = past !== undefined && fs.stat(past).type === "file";
  return isFile ? piecesOf(fs, past, Number(range.offset), range.length) : [];
}
