/** `newfs_hammer2`. */
import { FileDevice, StagedFileDevice } from "../../backends/file.ts";
import { host } from "../../backends/host/host.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import type { BlockDevice } from "../../core/device.ts";
import { InputError } from "../../core/errors.ts";
import { hammer2 } from "../../core/hammer2/format.ts";
import { LEAF_SPAN, SEGMENT_BYTES } from "../../core/hammer2/layout.ts";
import type { Hammer2Volume } from "../../core/hammer2/volume.ts";
import { parseSize } from "../../core/size.ts";
import type { VolumeInfo } from "../../core/volume.ts";
import type { Call } from "../command.ts";
import { openDevices } from "../devices.ts";
import { parseImage } from "../location.ts";
import { about, print, printJson, shown } from "../output.ts";
import { hex, padBytes, sizeText, widestBytes } from "./format.ts";

const RULE = "-".repeat(45);
/** On DragonFly, the last letter of a device's name is its partition. */
const PARTITION_LABELS: Readonly<Record<string, string>> = { a: "BOOT", d: "ROOT" };

interface Summary extends Pick<VolumeInfo, "version" | "uuid" | "size" | "volumes"> {
  bootSize: number;
  auxSize: number;
  reservedSize: number;
  freeSize: number;
  superRoot: { clusterId: string; fsId: string };
  pfs: { name: string; clusterId: string; fsId: string }[];
}

export function run(call: Call): void {
  const version = call.value("fs-version");
  if (version !== undefined && !/^\d+$/.test(version)) {
    throw new InputError(`HAMMER2 has versions 1 and 2, not '${version}'`);
  }
  const label = labelsOf(call);
  const devices: BlockDevice[] = [];
  try {
    if (call.has("size")) stageFiles(call, devices);
    else devices.push(...openDevices(call.operands.flatMap(existingVolumes), false));
    const volume = hammer2.create(devices, {
      label,
      version: version === undefined ? undefined : Number(version),
      bootSize: call.value("boot-size"),
      auxSize: call.value("aux-size"),
    }) as Hammer2Volume;
    volume.commit();
    const summary = summarize(volume, ["LOCAL", ...label]);
    for (const device of devices) {
      if (device instanceof StagedFileDevice) device.publish({ replace: true });
    }
    if (call.has("json")) printJson(summary);
    else printSummary(summary, call.has("debug"));
  } finally {
    for (const device of devices) device.close();
  }
}

function labelsOf(call: Call): string[] {
  if (!call.has("label")) return [PARTITION_LABELS[call.operands[0].slice(-1)] ?? "DATA"];
  return call.values("label").filter((label) => label.toLowerCase() !== "none");
}

function existingVolumes(text: string): string[] {
  if (host.stat(text) || text.includes(":")) return parseImage(text).volumes;
  throw new InputError(`${text}: no such file or device; --size creates an image file`);
}

/** The files appear, or take the place of older ones, only once they hold a file system. */
function stageFiles(call: Call, devices: BlockDevice[]): void {
  const paths = call.operands;
  const sizes = call.value("size")!.split(":").map(parseSize);
  if (sizes.length !== 1 && sizes.length !== paths.length) {
    throw new InputError(`--size has ${sizes.length} sizes for ${paths.length} volume(s)`);
  }
  const existing = paths.filter((path) => host.stat(path));
  const other = existing.find((path) => host.stat(path)!.type !== "file");
  if (other) throw new InputError(`${other}: --size is only for image files`);
  // Two names for one file, and a file that is in use, are refused before any file is replaced.
  for (const device of openDevices(existing, false)) device.close();
  const places = paths.map(placeOf);
  const twice = paths.find((_, i) => places.indexOf(places[i]) !== i);
  if (twice) throw new InputError(`${twice}: the same volume is named twice`);
  for (const [i, path] of paths.entries()) {
    devices.push(about(path, () => FileDevice.stage(path, sizes[i] ?? sizes[0])));
  }
}

/** Identifies a file that need not exist yet. */
function placeOf(path: string): string {
  const [directory, name] = splitHostPath(path);
  const parent = host.stat(directory);
  return parent?.ino ? `${parent.dev} ${parent.ino} ${name}` : path;
}

function summarize(volume: Hammer2Volume, labels: readonly string[]): Summary {
  const { version, uuid, size, volumes, pfs } = volume.info();
  const { boot_beg, boot_end, aux_beg, aux_end, allocator_size } = volume.header;
  return {
    version,
    uuid,
    size,
    bootSize: boot_end - boot_beg,
    auxSize: aux_end - aux_beg,
    reservedSize: Math.ceil(size / LEAF_SPAN) * SEGMENT_BYTES,
    freeSize: allocator_size,
    superRoot: volume.superRootIds(),
    volumes,
    pfs: pfs.map(({ name, clusterId, fsId }) => ({ name, clusterId, fsId }))
      .sort((a, b) => labels.indexOf(a.name) - labels.indexOf(b.name)),
  };
}

function printSummary(summary: Summary, withLayout: boolean): void {
  const { volumes, superRoot } = summary;
  const sized = (bytes: number): string => `${sizeText(bytes)} (${bytes} bytes)`;
  const rows = {
    version: summary.version,
    "total-size": sized(summary.size),
    "boot-area-size": sized(summary.bootSize),
    "aux-area-size": sized(summary.auxSize),
    "topo-reserved": sized(summary.reservedSize),
    "free-size": sized(summary.freeSize),
    "vol-fsid": summary.uuid,
    "sup-clid": superRoot.clusterId,
    "sup-fsid": superRoot.fsId,
  };
  for (const { name, size } of volumes) {
    print(`Volume ${shown(padBytes(name, 15))} size ${sizeText(size)}`);
  }
  print(RULE);
  for (const [name, text] of Object.entries(rows)) print(`${`${name}:`.padEnd(17)} ${text}`);
  for (const { name, clusterId, fsId } of summary.pfs) {
    print(`PFS "${shown(name)}"\n    clid ${clusterId}\n    fsid ${fsId}`);
  }
  if (!withLayout) return;
  const width = widestBytes(volumes.map(({ name }) => name));
  const row = (title: string, name: string, offset: number, size: number): string =>
    `${title.padEnd(8)} ${shown(padBytes(name, width))} 0x${hex(offset)} 0x${hex(size)}`;
  print(`${RULE}\n${row("total", "", 0, summary.size)}`);
  for (const { id, name, offset, size } of volumes) {
    print(row(`volume${id}`, name, offset, size) + (id === 0 ? " (root volume)" : ""));
  }
}
