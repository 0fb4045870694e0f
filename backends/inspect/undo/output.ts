/** Gathers a version or a diff into pieces, names its host file, or writes it into the image. */
import { FsError, InputError } from "../../../core/fs/errors.ts";
import type { FileSystem } from "../../../core/fs/filesystem.ts";
import { KiB } from "../../../core/base/size.ts";
import { encodeText } from "../output.ts";

const BATCH_CHARACTERS = 256 * KiB;

/** Bytes, which are valid until the next piece is read, or text. */
export type Pieces = Iterable<Uint8Array | string>;

/** A new file takes the mode and the owner of `model`, so that a private file's past stays private. */
export function toImage(
  fs: FileSystem,
  { directory, name }: { directory: number; name: string },
  model: number,
  pieces: Pieces,
): void {
  const found = fs.lookup(directory, name);
  if (found && found.type !== "file") throw new FsError("EEXIST", `'${name}' is no regular file`);
  const { mode, uid, gid } = fs.stat(model);
  const ino = found?.ino ??
    fs.create(directory, name, { type: "file", mode: mode & 0o666, uid, gid });
  fs.truncate(ino, 0);
  let offset = 0;
  for (const bytes of batched(pieces)) {
    fs.write(ino, offset, bytes);
    offset += bytes.length;
  }
}

/** The name of one file's output, from a template for several. */
export function fillTemplate(template: string, name: string): string {
  const marks = template.match(/%.?/gs) ?? [];
  const others = marks.filter((mark) => mark !== "%%");
  if (others.length !== 1 || others[0] !== "%s") {
    throw new InputError(`with several files, -o needs one %s, and %% for a %, not '${template}'`);
  }
  return template.replace(/%./g, (mark) => mark === "%s" ? name : "%");
}

/** Joins short texts into large pieces. There is always a last piece, which may be empty. */
export function* batched(pieces: Pieces): Generator<Uint8Array> {
  let text = "";
  for (const piece of pieces) {
    if (typeof piece !== "string") yield piece;
    else if ((text += piece).length >= BATCH_CHARACTERS) {
      yield encodeText(text);
      text = "";
    }
  }
  yield encodeText(text);
}
