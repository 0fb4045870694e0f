/** `hammer mirror-dump`. */
import { InputError } from "../../core/fs/errors.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import {
  describeStream,
  type MirrorFrame,
  type MirrorKey,
} from "../../core/hammer/mirror/describe.ts";
import type { Call } from "../framework/command.ts";
import { pfsLines, withHexTids } from "../hammer/pfs_text.ts";
import { json, print } from "../framework/output.ts";
import { checkDirectiveAllowed } from "../../backends/mirror/confine.ts";
import { standardInput } from "../../backends/mirror/streams.ts";

export async function run(call: Call): Promise<void> {
  checkDirectiveAllowed(call, "mirror-dump");
  const [word] = call.operands;
  if (word !== undefined && word !== "header") {
    throw new InputError(`mirror-dump reads stdin, and takes 'header' or nothing, not '${word}'`);
  }
  for await (const frame of describeStream(standardInput("mirror-dump"))) {
    if (call.has("json")) print(json(withHexTids(frame)));
    else if (word && frame.type === "pfs") {
      pfsLines({ id: 0, ...frame }).forEach((line) => print(line));
    } else printRecord(frame);
    if (word) return;
  }
}

function hex(value: number | bigint, digits = 16): string {
  return hex64(BigInt(value)).slice(-digits);
}

function keyText({ localization, objectId, key, recordType }: MirrorKey): string {
  return `lo=${hex(localization, 8)} obj=${hex(objectId)} key=${hex(key)} ` +
    `rt=${recordType.toString(16).padStart(2, "0")}`;
}

function printRecord(frame: MirrorFrame): void {
  if (frame.type === "skip") {
    return print(`Skip   ${keyText(frame.first)} to\n       ${keyText(frame.end)}`);
  }
  if (frame.type !== "record" && frame.type !== "pass") return;
  const [label, flag] = frame.type === "pass"
    ? ["Pass  ", ""]
    : ["Record", frame.damaged ? " (BAD CRC)" : ""];
  print(`${label} ${keyText(frame)} ot=${hex(frame.objectType, 2)}${flag}`);
  print(`       tids ${hex(frame.createTid)}:${hex(frame.deleteTid)} data=${frame.dataBytes}`);
}
