/** `newfs_hammer`. */
import type { BlockDevice } from "../../core/device/device.ts";
import { InputError } from "../../core/fs/errors.ts";
import { fifoBytes } from "../../core/hammer/ondisk/fifo.ts";
import { createHammer } from "../../core/hammer/format.ts";
import { type HammerFormatOptions, planMedia } from "../../core/hammer/engine/geometry.ts";
import { BIG_BLOCK_BYTES, SAFE_FIFO_BYTES } from "../../core/hammer/ondisk/layout.ts";
import { encodeLabel } from "../../core/hammer/engine/pfs.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import { formatSize, KiB, parseSize } from "../../core/base/size.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import type { Call } from "../framework/command.ts";
import { padBytes, sizeText } from "../framework/columns.ts";
import { print, printJson, shown, warn } from "../framework/output.ts";
import { formatVolumes } from "../overwrite.ts";
import { host } from "../../backends/host/host.ts";
import { cacheOptions } from "./raw.ts";

/** Each option for an area, what the area is called, and the least that DragonFly expects. */
const AREAS = {
  headerSize: ["header-size", "header area", 256 * KiB],
  bootSize: ["boot-size", "boot area", 32 * KiB],
  auxSize: ["log-size", "memory log", 256 * KiB],
  undoSize: ["undo-size", "UNDO FIFO", SAFE_FIFO_BYTES],
} as const;

interface Summary {
  version: number;
  label: string;
  uuid: string;
  size: number;
  volumes: { id: number; name: string; size: number }[];
  headerSize: number;
  bootSize: number;
  logSize: number;
  undoSize: number;
  allocatedSize: number;
}

export async function run(call: Call): Promise<void> {
  const options = optionsOf(call);
  const target = { size: call.value("size"), force: call.has("force") };
  const summary = await formatVolumes(call.operands, target, (devices) => {
    if (call.has("trim")) trim(devices, options);
    const volume = createHammer(devices, options);
    volume.commit();
    for (const warning of volume.warnings) warn(`warning: ${warning}`);
    return summarize(volume);
  });
  if (call.has("json")) printJson(summary);
  else printSummary(summary, call.has("debug"));
}

function optionsOf(call: Call): HammerFormatOptions & { label: string } {
  const [label, version = "7"] = [call.value("label"), call.value("fs-version")];
  if (label === undefined) throw new InputError("newfs_hammer needs a label: -L NAME");
  if (!/^[1-7]$/.test(version)) {
    throw new InputError(`HAMMER has versions 1 to 7, not '${version}'`);
  }
  encodeLabel(label);
  cacheOptions(call);
  const areas = Object.entries(AREAS).flatMap(([key, [option, name, least]]) => {
    if (!call.has(option)) return [];
    const bytes = parseSize(call.value(option)!);
    if (bytes >= least || call.has("force")) return [[key, bytes]];
    throw new InputError(`the ${name} should have at least ${formatSize(least)}; -f allows less`);
  });
  return { label, version: Number(version), ...Object.fromEntries(areas) };
}

function trim(devices: BlockDevice[], options: HammerFormatOptions & { label: string }): void {
  // Whatever is wrong with the request shows here, while the old content is still there.
  planMedia(devices, encodeLabel(options.label), options);
  for (const device of devices) device.zero(0, device.size);
}

function summarize({ header, media, version, label }: HammerVolume): Summary {
  const volumes = media.members.map(({ id, device: { name, size } }) => ({ id, name, size }));
  const undoSize = fifoBytes(header);
  return {
    version,
    label,
    uuid: decodeUuid(header.vol_fsid),
    size: volumes.reduce((sum, { size }) => sum + size, 0),
    volumes,
    headerSize: header.vol_bot_beg,
    bootSize: header.vol_mem_beg - header.vol_bot_beg,
    logSize: header.vol_buf_beg - header.vol_mem_beg,
    undoSize,
    // Big-blocks are taken in order, and the FIFO's follow the blockmap's.
    allocatedSize: media.addressOf(header.undoBlock(undoSize / BIG_BLOCK_BYTES - 1)) +
      BIG_BLOCK_BYTES,
  };
}

function printSummary(summary: Summary, withHeader: boolean): void {
  const { volumes } = summary;
  for (const { id, name, size } of volumes) {
    const kind = (host.stat(name)?.type ?? "file") === "block" ? "DEVICE" : "REGFILE";
    print(`Volume ${id} ${kind} ${shown(padBytes(name, 15))} size ${sizeText(size)}`);
  }
  print(`${"-".repeat(45)}\nHAMMER version ${summary.version}`);
  const count = `${volumes.length} volume${volumes.length === 1 ? "" : "s"}`;
  print(`${count} total size ${sizeText(summary.size)}`);
  const rows = {
    "root-volume": shown(volumes[0].name),
    ...withHeader ? { "header-junk-size": sizeText(summary.headerSize) } : {},
    "boot-area-size": sizeText(summary.bootSize),
    "memory-log-size": sizeText(summary.logSize),
    "undo-buffer-size": sizeText(summary.undoSize),
    "total-pre-allocated": sizeText(summary.allocatedSize),
    fsid: summary.uuid,
  };
  for (const [name, text] of Object.entries(rows)) print(`${`${name}:`.padEnd(20)} ${text}`);
}
