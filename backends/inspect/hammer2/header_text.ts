/** Prints a volume header as `volhdr` does. */
import { Page } from "../../../core/codec/struct.ts";
import {
  computeCrc,
  type HeaderCrc,
  type RawHeader,
} from "../../../core/hammer2/inspect/headers.ts";
import type { TreeName } from "../../../core/hammer2/inspect/raw_block.ts";
import { headerRecord } from "../../../core/hammer2/inspect/records.ts";
import { FSTYPE_UUID, MAX_VOLUMES, VolumeHeader } from "../../../core/hammer2/ondisk/layout.ts";
import { NO_VOLUME } from "../../../core/hammer2/ondisk/media.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import type { Output } from "../output.ts";
import { fixed, hex } from "../text.ts";

type Row = [label: string, text: string | number];

/** The last two of the eight sector CRCs are in use. */
const SECTOR_CRCS: Readonly<Record<number, HeaderCrc>> = { 6: "icrcSector1", 7: "icrcSector0" };

export function printHeader(
  output: Output,
  { slot, header }: RawHeader,
  printTop: (tree: TreeName) => void,
): void {
  output.print(`\nVolume header ${slot} {`);
  for (const rows of [fieldRows(header), crcRows(header)]) {
    for (const [label, text] of rows) output.print(`    ${label.padEnd(14)} ${text}`);
    output.print();
  }
  for (const [label, tree] of [["sroot", "volume"], ["freemap", "freemap"]] as const) {
    output.print(`    ${label}_blockset {`);
    printTop(tree);
    output.print("    }");
  }
  const offsets = Array.from({ length: MAX_VOLUMES }, (_, id) => header.volumeOffset(id));
  if (offsets.some(Boolean)) {
    output.print();
    for (const [id, offset] of offsets.entries()) {
      if (offset !== NO_VOLUME) output.print(`    volu_loff[${id}]   0x${hex(offset)}`);
    }
  }
  output.print("}");
}

function fieldRows(header: VolumeHeader): Row[] {
  const fields = headerRecord(header);
  const plain = (...names: (keyof typeof fields)[]): Row[] =>
    names.map((name) => {
      const value = fields[name];
      return [name, typeof value === "bigint" ? `0x${hex(value)}` : value];
    });
  const area = (name: "boot" | "aux"): Row[] => {
    const [start, end] = [fields[`${name}_beg`], fields[`${name}_end`]];
    const size = fixed(Number(BigInt.asUintN(64, end - start)) / MiB, 2);
    return [...plain(`${name}_beg`), [`${name}_end`, `0x${hex(end)} (${size}MB)`]];
  };
  const sized = (name: "volu_size" | `allocator_${"size" | "free" | "beg"}`): Row => [
    name,
    `0x${hex(fields[name])} (${fixed(Number(fields[name]) / GiB, 2)}GiB)`,
  ];
  const spare = (i: number): bigint => header.exact(VolumeHeader.OFFSET.reserved00A0 + 8 * i);
  return [
    ...plain("magic"),
    ...area("boot"),
    ...area("aux"),
    sized("volu_size"),
    ["version", fields.version | 0],
    ["flags", `0x${hex(fields.flags, 8)}`],
    ...plain("copyid"),
    ["freemap_vers", fields.freemap_version],
    ...plain("peer_type", "volu_id", "nvolumes", "fsid", "fstype"),
    ["", fields.fstype === FSTYPE_UUID ? "(DragonFly HAMMER2)" : "(?)"],
    sized("allocator_size"),
    sized("allocator_free"),
    sized("allocator_beg"),
    ...plain("mirror_tid", "reserved0080", "reserved0088", "freemap_tid", "bulkfree_tid"),
    ...[0, 1, 2, 3].map((i): Row => [`reserved00A0/${i}`, `0x${hex(spare(i))}`]),
    ...plain("total_size"),
    ["copyexists", words(header.copyexists).map((word) => `0x${hex(word, 2)}`).join(" ")],
  ];
}

function crcRows(header: VolumeHeader): Row[] {
  const verdict = (crc: HeaderCrc, failure: string): string => {
    const [computed, stored] = [computeCrc(header, crc), header[crc]];
    return `0x${hex(computed, 8)}/0x${hex(stored, 8)} (${computed === stored ? "OK" : failure})`;
  };
  return [
    ...words(header.icrc_sects).map((word, i): Row => [
      `icrc_sects[${i}]`,
      i in SECTOR_CRCS ? verdict(SECTOR_CRCS[i], "FAILED") : `0x${hex(word, 8)} (reserved)`,
    ]),
    ["icrc_volhdr", verdict("icrc_volheader", "FAILED - not a critical error")],
  ];
}

function words(bytes: Uint8Array): number[] {
  const { view } = new Page(bytes);
  return Array.from({ length: bytes.length / 4 }, (_, i) => view.getUint32(4 * i, true));
}
