/** `newfs_hammer2`. */
import { InputError } from "../../core/fs/errors.ts";
import { hammer2 } from "../../core/hammer2/format.ts";
import { LEAF_SPAN, SEGMENT_BYTES } from "../../core/hammer2/ondisk/layout.ts";
import type { Hammer2Volume } from "../../core/hammer2/volume.ts";
import type { VolumeInfo } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { print, printJson, shown } from "../framework/output.ts";
import { formatVolumes } from "../overwrite.ts";
import { hex, padBytes, sizeText, widestBytes } from "../framework/columns.ts";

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

export async function run(call: Call): Promise<void> {
  const version = call.value("fs-version");
  if (version !== undefined && !/^\d+$/.test(version)) {
    throw new InputError(`HAMMER2 has versions 1 and 2, not '${version}'`);
  }
  const label = labelsOf(call);
  const target = { size: call.value("size"), force: call.has("force") };
  const summary = await formatVolumes(call.operands, target, (devices) => {
    const volume = hammer2.create(devices, {
      label,
      version: version === undefined ? undefined : Number(version),
      bootSize: call.value("boot-size"),
      auxSize: call.value("aux-size"),
    }) as Hammer2Volume;
    volume.commit();
    return summarize(volume, ["LOCAL", ...label]);
  });
  if (call.has("json")) printJson(summary);
  else printSummary(summary, call.has("debug"));
}

function labelsOf(call: Call): string[] {
  if (!call.has("label")) return [PARTITION_LABELS[call.operands[0].slice(-1)] ?? "DATA"];
  return call.values("label").filter((label) => label.toLowerCase() !== "none");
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
