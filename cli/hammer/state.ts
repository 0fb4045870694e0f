/** The `info`, `version` and `synctid` directives. */
import { InputError } from "../../core/fs/errors.ts";
import { type HammerSummary, summarize, VERSION_NOTES } from "../../core/hammer/inspect/summary.ts";
import { BIG_BLOCK_BYTES, hex64, Version } from "../../core/hammer/ondisk/layout.ts";
import type { Call } from "../framework/command.ts";
import { fixed } from "../framework/columns.ts";
import { withImages } from "../images.ts";
import { parseLocation } from "../location.ts";
import { onEveryMount } from "../mount/handover.ts";
import { about, attempt, print, printJson, shown } from "../framework/output.ts";
import { hammerAt } from "./past.ts";

export function info(call: Call): Promise<void> {
  if (call.operands.length === 0) onEveryMount("hammer");
  return withImages(call, [], (images) => {
    const summaries: HammerSummary[] = [];
    for (const text of call.operands) {
      attempt(text, () => summaries.push(summarize(hammerAt(images, parseLocation(text)))));
    }
    if (call.has("json")) return printJson(summaries);
    for (const summary of summaries) {
      if (summary !== summaries[0]) print();
      printSummary(summary);
    }
  });
}

export function version(call: Call): Promise<void> {
  const location = parseLocation(call.operands[0]);
  return withImages(call, [], (images) => {
    const { version: current } = hammerAt(images, location);
    const { FIRST: min, NEWEST: max } = Version;
    const description = VERSION_NOTES[current - 1];
    if (call.has("json")) return printJson({ min, max, current, description });
    print(`min=${min} wip=none max=${max} current=${current} description="${description}"`);
    if (call.has("quiet")) return;
    print("available versions:");
    VERSION_NOTES.forEach((note, i) => print(`    ${i + 1}\tNORM\t${note}`));
  });
}

export function synctid(call: Call): Promise<void> {
  const [text, mode = "quick"] = call.operands;
  if (mode !== "quick") throw new InputError(`synctid takes 'quick' or nothing, not '${mode}'`);
  const location = parseLocation(text);
  // Only a mount can have changes to commit. A read-only one commits nothing.
  return withImages(call, [], (images) => {
    const volume = hammerAt(images, location);
    const tid = hex64(about(text, () => volume.synctid()));
    if (call.has("json")) printJson({ tid });
    else print(tid);
  });
}

function printSummary(
  { label, volumes, uuid, version, bigBlocks, inodes, pfs }: HammerSummary,
): void {
  const { total, used, reserved, free } = bigBlocks;
  const parts = Object.entries({ Used: used, Reserved: reserved, Free: free });
  const share = (blocks: number): string =>
    `(${fixed(total ? blocks * 100 / total : 100, 2).trim()}%)`;
  const count = (title: string, value: number): string =>
    `\t${title.padEnd(11)}${right(value, 10)}`;
  const size = (title: string, blocks: number): string =>
    `\t${title.padEnd(15)}${right(shortSize(blocks * BIG_BLOCK_BYTES), 6)}`;
  const identity = {
    "Label": label,
    "No. Volumes": volumes.length,
    "HAMMER Volumes": volumes.join(":"),
    "Root Volume": volumes[0],
    "FSID": uuid,
    "HAMMER Version": version,
  };
  print("Volume identification");
  for (const [title, value] of Object.entries(identity)) {
    print(`\t${title.padEnd(20)}${shown(`${value}`)}`);
  }
  print(`Big-block information\n${count("Total", total)}`);
  for (const [title, blocks] of parts) print(`${count(title, blocks)} ${share(blocks)}`);
  print(`Space information\n${count("No. Inodes", inodes)}`);
  print(`${size("Total size", total)} (${total * BIG_BLOCK_BYTES} bytes)`);
  for (const [title, blocks] of parts) print(`${size(title, blocks)} ${share(blocks)}`);
  print("PFS information\n\t  PFS#  Mode    Snaps");
  for (const { id, type, snapshots } of pfs) {
    print(`\t${right(id, 6)}  ${type.padEnd(6)} ${right(snapshots, 6)}${id ? "" : " (root PFS)"}`);
  }
}

function right(value: number | string, width: number): string {
  return `${value}`.padStart(width);
}

/** At most four characters, as `df -h` writes a size. */
function shortSize(bytes: number): string {
  let power = 0;
  for (; bytes >= 999.5 && power < 6; power++) bytes /= 1024;
  return `${bytes.toFixed(power > 0 && bytes < 9.95 ? 1 : 0)}${"BKMGTPE"[power]}`;
}
