/** What every dump of HAMMER starts and ends with: the volume header, and the totals. */
import type { BlockDevice } from "../../../core/device/device.ts";
import { RawReader } from "../../../core/hammer/inspect/reader.ts";
import { ZoneUsage } from "../../../core/hammer/inspect/usage.ts";
import {
  BIG_BLOCK_BYTES,
  FS_TYPE_UUID,
  Zone,
  ZONE_COUNT,
} from "../../../core/hammer/ondisk/layout.ts";
import { assemble, type Media } from "../../../core/hammer/ondisk/media.ts";
import { decodeTerminated } from "../../../core/fs/names.ts";
import { toJson } from "../../../core/base/json.ts";
import { decodeUuid } from "../../../core/base/uuid.ts";
import type { HammerDumpOptions } from "../options.ts";
import type { Output } from "../output.ts";
import { hex, sizeText } from "../text.ts";

const ZONE_LABELS: Readonly<Record<number, string>> = {
  ...Object.fromEntries(Object.entries(Zone).map(([name, zone]) => [zone, name.toLowerCase()])),
  [Zone.FREE]: "",
  [Zone.UNAVAILABLE]: "unavail",
};

/** Prints the volumes' header, and returns the reader for the rest of the dump. */
export function startDump(
  devices: BlockDevice[],
  output: Output,
  options: HammerDumpOptions,
): RawReader {
  const media = assemble(devices);
  if (options.json) output.write(`[${toJson({ kind: "header", ...describeHeader(media) })}`);
  else printHeader(output, media);
  return new RawReader(media, options);
}

/** What gathers the totals of each zone, if the dump is to have them. */
export function usageFor({ verbosity = 0 }: HammerDumpOptions): ZoneUsage | undefined {
  return verbosity > 0 ? new ZoneUsage() : undefined;
}

/** In JSON a dump is an array, which the header opens and the totals close. */
export function printRow(output: Output, kind: string, fields: object): void {
  output.write(`,\n${toJson({ kind, ...fields })}${kind === "totals" ? "]\n" : ""}`);
}

/** Ends a dump: the zones' totals if they were gathered, and each count that is not 0. */
export function printTotals(
  output: Output,
  { json }: HammerDumpOptions,
  counts: Record<string, number>,
  usage?: ZoneUsage,
): void {
  if (json) return printRow(output, "totals", { ...counts, zones: usage?.zones });
  if (usage) printUsage(output, usage);
  for (const [key, count] of Object.entries(counts)) {
    const words = key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
    if (count > 0 || usage) output.print(`${count} ${words}`);
  }
}

interface HeaderFacts {
  label: string;
  volumes: number;
  version: number;
  fstype: string;
  fsid: string;
  nextTid: string;
  fifoBytes: number;
  fifoUsed: number;
}

function describeHeader({ header, version }: Media): HeaderFacts {
  const { first_offset: first, next_offset: next, alloc_offset: end } = header.blockmap(Zone.UNDO);
  return {
    label: decodeTerminated(header.vol_label),
    volumes: header.vol_count,
    version,
    fstype: decodeUuid(header.vol_fstype),
    fsid: decodeUuid(header.vol_fsid),
    nextTid: hex(header.vol0_next_tid),
    fifoBytes: Number(BigInt.asUintN(60, end)),
    fifoUsed: Number(first <= next ? next - first : end - first + BigInt.asUintN(60, next)),
  };
}

function printHeader(output: Output, media: Media): void {
  const { header } = media;
  const facts = describeHeader(media);
  const rows = {
    vol_label: output.shown(facts.label),
    vol_count: facts.volumes,
    vol_fstype: facts.fstype + (facts.fstype === FS_TYPE_UUID ? ' "DragonFly HAMMER"' : ""),
    vol_fsid: facts.fsid,
    vol_bot_beg: sizeText(header.vol_bot_beg),
    vol_mem_beg: sizeText(header.vol_mem_beg),
    vol_buf_beg: sizeText(header.vol_buf_beg),
    vol_buf_end: sizeText(header.vol_buf_end),
    vol0_next_tid: facts.nextTid,
    undo_size: sizeText(facts.fifoBytes),
    undo_used: sizeText(facts.fifoUsed),
  };
  for (const [name, value] of Object.entries(rows)) output.print(`${name}\t${value}`);
  output.print("zone #             phys             first            next             alloc");
  for (let zone = 0; zone < ZONE_COUNT; zone++) {
    const map = header.blockmap(zone);
    const offsets = [map.phys_offset, map.first_offset, map.next_offset, map.alloc_offset];
    output.print(`${zoneTitle(zone)} ${offsets.map((offset) => hex(offset)).join(" ")}`);
  }
}

function zoneTitle(zone: number): string {
  return `zone ${`${zone}`.padEnd(2)} ${(ZONE_LABELS[zone] ?? "").padEnd(10)}`;
}

function printUsage(output: Output, { zones }: ZoneUsage): void {
  const row = (title: string, ...cells: (string | number)[]): void =>
    output.print(
      [title, ...cells].map((cell, i) => `${cell}`.padEnd([18, 12, 18, 19, 0][i])).join(" "),
    );
  const totals = (title: string, blocks: number, items: number, used: number): void =>
    row(title, blocks, items, used, general(blocks && used * 100 / (blocks * BIG_BLOCK_BYTES)));
  const sum = (key: "blocks" | "items" | "used"): number =>
    zones.reduce((total, zone) => total + zone[key], 0);
  output.print("HAMMER zone statistics");
  row("zone #", "blocks", "items", "used[B]", "used[%]");
  zones.forEach(({ blocks, items, used }, zone) => totals(zoneTitle(zone), blocks, items, used));
  output.print("-".repeat(80));
  totals("total", sum("blocks"), sum("items"), sum("used"));
}

/** C's `%g`: six digits, and a tie goes to the even one. */
function general(value: number): string {
  const isTieDown = /^-?\d\.\d{4}[02468]50*e/.test(value.toExponential(60));
  const rounded = Number((isTieDown ? value * (1 - 1e-9) : value).toPrecision(6));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e6);
  return isPlain ? `${rounded}` : rounded.toExponential().replace(/(?<=e.)\d$/, "0$&");
}
