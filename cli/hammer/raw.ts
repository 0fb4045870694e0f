/** What the directives that read the medium directly have in common. */
import { InputError } from "../../core/fs/errors.ts";
import { type CacheOptions, RawReader } from "../../core/hammer/inspect/reader.ts";
import type { ZoneUsage } from "../../core/hammer/inspect/usage.ts";
import {
  BIG_BLOCK_BYTES,
  FS_TYPE_UUID,
  Zone,
  ZONE_COUNT,
} from "../../core/hammer/ondisk/layout.ts";
import { assemble, type Media } from "../../core/hammer/ondisk/media.ts";
import { decodeTerminated } from "../../core/fs/names.ts";
import { parseSize } from "../../core/base/size.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import type { Call } from "../framework/command.ts";
import { hex, sizeText } from "../framework/columns.ts";
import { openDevices } from "../devices.ts";
import { parseImage } from "../location.ts";
import { about, json, print, shown, write } from "../framework/output.ts";

const ZONE_LABELS: Readonly<Record<number, string>> = {
  ...Object.fromEntries(Object.entries(Zone).map(([name, zone]) => [zone, name.toLowerCase()])),
  [Zone.FREE]: "",
  [Zone.UNAVAILABLE]: "unavail",
};

/** Each -q takes back a -v. */
export function verbosity(call: Call): number {
  return call.count("verbose") - call.count("quiet");
}

export function cacheOptions(call: Call): CacheOptions {
  const text = call.value("cache");
  if (text === undefined) return {};
  const [, size, buffers] = /^([^:]*)(?::(\d+))?$/.exec(text) ?? [];
  if (size === undefined) {
    throw new InputError(`-C takes SIZE[:BUFFERS], like 64m:8, not '${text}'`);
  }
  return { cacheBytes: parseSize(size), readAhead: buffers ? Number(buffers) : undefined };
}

/** Opens the volumes of -f, prints their header, and runs `dump`, which says if it found damage. */
export function runDump(call: Call, dump: (reader: RawReader) => boolean): number {
  const image = call.value("volumes");
  if (image === undefined) throw new InputError("this directive needs -f VOLUME[:VOLUME...]");
  const options = cacheOptions(call);
  const devices = openDevices(parseImage(image).volumes, true);
  try {
    return about(image, () => {
      const media = assemble(devices);
      if (call.has("json")) write(`[${json({ kind: "header", ...describeHeader(media) })}`);
      else printHeader(media);
      return dump(new RawReader(media, options)) ? 1 : 0;
    });
  } finally {
    for (const device of devices) device.close();
  }
}

/** With --json a dump is an array, which the header opens and the totals close. */
export function printRow(kind: string, fields: object): void {
  write(`,\n${json({ kind, ...fields })}${kind === "totals" ? "]\n" : ""}`);
}

/** Ends a dump: the zones' totals if they were gathered, and each count that is not 0. */
export function printTotals(call: Call, counts: Record<string, number>, usage?: ZoneUsage): void {
  if (call.has("json")) return printRow("totals", { ...counts, zones: usage?.zones });
  if (usage) printUsage(usage);
  for (const [key, count] of Object.entries(counts)) {
    const words = key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
    if (count > 0 || usage) print(`${count} ${words}`);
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

function printHeader(media: Media): void {
  const { header } = media;
  const facts = describeHeader(media);
  const rows = {
    vol_label: shown(facts.label),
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
  for (const [name, value] of Object.entries(rows)) print(`${name}\t${value}`);
  print("zone #             phys             first            next             alloc");
  for (let zone = 0; zone < ZONE_COUNT; zone++) {
    const map = header.blockmap(zone);
    const offsets = [map.phys_offset, map.first_offset, map.next_offset, map.alloc_offset];
    print(`${zoneTitle(zone)} ${offsets.map((offset) => hex(offset)).join(" ")}`);
  }
}

function zoneTitle(zone: number): string {
  return `zone ${`${zone}`.padEnd(2)} ${(ZONE_LABELS[zone] ?? "").padEnd(10)}`;
}

function printUsage({ zones }: ZoneUsage): void {
  const row = (title: string, ...cells: (string | number)[]): void =>
    print([title, ...cells].map((cell, i) => `${cell}`.padEnd([18, 12, 18, 19, 0][i])).join(" "));
  const totals = (title: string, blocks: number, items: number, used: number): void =>
    row(title, blocks, items, used, general(blocks && used * 100 / (blocks * BIG_BLOCK_BYTES)));
  const sum = (key: "blocks" | "items" | "used"): number =>
    zones.reduce((total, zone) => total + zone[key], 0);
  print("HAMMER zone statistics");
  row("zone #", "blocks", "items", "used[B]", "used[%]");
  zones.forEach(({ blocks, items, used }, zone) => totals(zoneTitle(zone), blocks, items, used));
  print("-".repeat(80));
  totals("total", sum("blocks"), sum("items"), sum("used"));
}

/** C's `%g`: six digits, and a tie goes to the even one. */
function general(value: number): string {
  const isTieDown = /^-?\d\.\d{4}[02468]50*e/.test(value.toExponential(60));
  const rounded = Number((isTieDown ? value * (1 - 1e-9) : value).toPrecision(6));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e6);
  return isPlain ? `${rounded}` : rounded.toExponential().replace(/(?<=e.)\d$/, "0$&");
}
