/**
 * The cycle file of a mirror, which keeps the last transaction id (TID) that the target confirmed.
 */
import { Page } from "../../core/codec/struct.ts";
import { hasCode, InputError } from "../../core/fs/errors.ts";
import { boundsOf } from "../../core/hammer/mirror/walk.ts";
import { KEY_BYTES } from "../../core/hammer/mirror/wire.ts";
import { Element } from "../../core/hammer/ondisk/layout.ts";
import { host } from "../host/host.ts";
import { writeUserFile } from "../host/user_file.ts";

/** DragonFly's format is the key to go on from, and a TID. We always start at the first key. */
const CYCLE_BYTES = KEY_BYTES + 8;

/** Undefined if the file is missing or empty. Throws if it is some other kind of file. */
export function readCycleFile(path: string): bigint | undefined {
  try {
    const bytes = host.readFile(path);
    if (bytes.length === CYCLE_BYTES) return new Page(bytes).view.getBigUint64(KEY_BYTES, true);
    if (bytes.length === 0) return undefined;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
  throw new InputError(`${path} is not a mirror's cycle file`);
}

export function writeCycleFile(path: string, tid: bigint): void {
  const page = new Page(new Uint8Array(CYCLE_BYTES));
  boundsOf(0)[0].store(new Element(page));
  page.view.setBigUint64(KEY_BYTES, tid, true);
  writeUserFile(path, page.bytes, "replace");
}
