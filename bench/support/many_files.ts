/** `many_files.ts COUNT flat|spread`: writes a tar of small files to standard output. */
import { encodeName } from "../../core/fs/names.ts";

const PER_DIRECTORY = 1000;
const RECORD_BYTES = 512;
const BATCH = 1024;

export function pathOf(index: number, layout: string): string {
  const directory = layout === "flat" ? 0 : Math.floor(index / PER_DIRECTORY);
  return `d${directory}/file-${String(index).padStart(8, "0")}.txt`;
}

/** Fills in a ustar header and one record of data. */
function put(records: Uint8Array, path: string): void {
  const field = (at: number, text: string): void => records.set(encodeName(text), at);
  const octal = (value: number, digits: number): string => value.toString(8).padStart(digits, "0");
  field(0, path);
  field(100, "0000644\x000000000\x000000000\x00");
  field(124, `${octal(path.length, 11)}\0${octal(1_700_000_000, 11)}\0        0`);
  field(257, "ustar\x0000");
  let sum = 0;
  for (let at = 0; at < 265; at++) sum += records[at];
  field(148, `${octal(sum, 6)}\0`);
  field(RECORD_BYTES, path);
}

if (import.meta.main) {
  const [count, layout] = [Number(Deno.args[0]), Deno.args[1]];
  const batch = new Uint8Array(BATCH * 2 * RECORD_BYTES);
  // The pair of records after the last file stays zero, and so ends the archive.
  for (let first = 0; first <= count; first += BATCH) {
    batch.fill(0);
    for (let i = first; i < Math.min(first + BATCH, count); i++) {
      put(batch.subarray((i - first) * 2 * RECORD_BYTES), pathOf(i, layout));
    }
    for (let done = 0; done < batch.length;) done += Deno.stdout.writeSync(batch.subarray(done));
  }
}
