/** Where `undo` puts each version or diff. */
import { FsError, InputError } from "../../../core/fs/errors.ts";
import type { FileSystem } from "../../../core/fs/filesystem.ts";
import { encodeName } from "../../../core/fs/names.ts";
import { KiB } from "../../../core/base/size.ts";
import { invocation, pause } from "../../../cli/invocation.ts";
import { write } from "../../../cli/framework/output.ts";

const BATCH_CHARACTERS = 256 * KiB;

/** Bytes, which are good until the next piece, or text. */
export type Pieces = Iterable<Uint8Array | string>;

export async function toStdout(pieces: Pieces): Promise<void> {
  for (const bytes of batched(pieces)) {
    write(bytes);
    await pause();
  }
}

/** The file is touched only once the first piece has been read. */
export async function toHostFile(path: string, pieces: Pieces): Promise<void> {
  let how: "create" | "append" = "create";
  for (const bytes of batched(pieces)) {
    await invocation().writeFile(path, bytes, how);
    how = "append";
  }
}

/** A new file takes the mode and the owner of `model`, so that a private file's past stays so. */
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

/** There is always a last piece, which may be empty. */
function* batched(pieces: Pieces): Generator<Uint8Array> {
  const encode = (): Uint8Array =>
    text.isWellFormed() ? new TextEncoder().encode(text) : encodeName(text);
  let text = "";
  for (const piece of pieces) {
    if (typeof piece !== "string") yield piece;
    else if ((text += piece).length >= BATCH_CHARACTERS) {
      yield encode();
      text = "";
    }
  }
  yield encode();
}
