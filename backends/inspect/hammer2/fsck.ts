/** Verifies a HAMMER2 file system's check codes, and writes the text of `fsck_hammer2`. */
import type { BlockDevice } from "../../../core/device/device.ts";
import { segmentsOf } from "../../../core/hammer2/inspect/dump.ts";
import {
  latestHeader,
  type RawHeader,
  readRawHeaders,
} from "../../../core/hammer2/inspect/headers.ts";
import { RawBlock, type TreeName } from "../../../core/hammer2/inspect/raw_block.ts";
import { blockrefRecord, headerRecord } from "../../../core/hammer2/inspect/records.ts";
import {
  type Finding,
  findPfsRoots,
  type PfsRoot,
  type Tally,
  Verifier,
} from "../../../core/hammer2/inspect/verify.ts";
import {
  type Blockref,
  BlockType,
  Check,
  HEADER_SLOTS,
  HEADER_SPACING,
  MAX_RADIX,
} from "../../../core/hammer2/ondisk/layout.ts";
import { assemble, type Media } from "../../../core/hammer2/ondisk/media.ts";
import { pfsTypeName } from "../../../core/hammer2/engine/pfs.ts";
import { decodeUuid } from "../../../core/base/uuid.ts";
import { direntFields, inodeBlockFields, segmentLine } from "./fields.ts";
import type { VerifyOptions, VerifyReport } from "../options.ts";
import type { Output } from "../output.ts";
import { blockTypeText, hex, pfsLine, sizeText } from "../text.ts";

const TAB = " ".repeat(8);

const HEADER_FAULTS = {
  icrcSector0: "Bad HAMMER2_VOL_ICRC_SECT0 CRC",
  icrcSector1: "Bad HAMMER2_VOL_ICRC_SECT1 CRC",
  icrc_volheader: "Bad volume header CRC",
};
const BLOCK_FAULTS = { size: "Bad I/O bytes", read: "Failed to read media", loop: "Block loop" };
const CHECK_NAMES: Readonly<Record<number, string>> = {
  [Check.crc32]: "HAMMER2_CHECK_ISCSI32",
  [Check.xxhash64]: "HAMMER2_CHECK_XXHASH64",
  [Check.sha192]: "HAMMER2_CHECK_SHA192",
  [Check.freemap]: "HAMMER2_CHECK_FREEMAP",
};

/** What each tree's blockrefs are counted as. */
const COUNTED: Record<TreeName, Record<string, number>> = {
  freemap: { node: BlockType.freemap_node, leaf: BlockType.freemap_leaf },
  volume: {
    inode: BlockType.inode,
    indirect: BlockType.indirect,
    data: BlockType.data,
    dirent: BlockType.dirent,
  },
};

export function fsck(
  devices: BlockDevice[],
  output: Output,
  options: VerifyOptions,
  image: string,
): VerifyReport {
  return new Verification(assemble(devices).media, output, options, image).run();
}

/** The run over one file system. A zone is one copy of the root volume's header. */
class Verification {
  readonly #media: Media;
  readonly #output: Output;
  readonly #options: VerifyOptions;
  readonly #zones: RawHeader[];
  readonly #best: RawHeader;
  readonly #report: VerifyReport;
  /** The depth of the block that the present scan started from. */
  #topDepth = 0;

  constructor(media: Media, output: Output, options: VerifyOptions, image: string) {
    this.#media = media;
    this.#output = output;
    this.#options = options;
    this.#zones = readRawHeaders(media.members[0]).filter(({ inVolume }) => inVolume);
    this.#best = latestHeader(this.#zones);
    this.#report = { image, clean: true, scans: [], problems: [] };
  }

  run(): VerifyReport {
    const { force, countEmpty, cacheFrom = 0, trace, onProgress, pfs, listPfs } = this.#options;
    const verifier = new Verifier({
      force,
      countEmpty,
      cacheFrom: Math.max(0, cacheFrom),
      trace: trace ? (block, event) => this.#trace(block, event) : undefined,
      progress: onProgress,
    });
    const byPfs = (zone: RawHeader): void => this.#scanPfs(zone, verifier);
    const whole = (tree: TreeName) => (zone: RawHeader): void =>
      this.#scan(verifier, zone, tree, RawBlock.top(this.#media, zone.header, zone.slot, tree));
    const phases: [title: string, action: (zone: RawHeader) => void][] = listPfs ? [["", byPfs]] : [
      ["volume header", (zone) => this.#testHeader(zone)],
      ["freemap", whole("freemap")],
      ["volume", pfs ? byPfs : whole("volume")],
    ];
    for (const [title, action] of phases) {
      if (title) this.#say(title);
      this.#eachZone(action);
      if (!this.#report.clean && !force) break;
    }
    return this.#report;
  }

  #say(line: string): void {
    this.#output.print(this.#output.shown(line));
  }

  #complain(line: string): void {
    this.#output.flush();
    this.#options.onErrorLine?.(this.#output.shown(line));
  }

  #fail({ slot }: RawHeader, message: string, ref?: Blockref): void {
    this.#report.clean = false;
    this.#report.problems.push({ zone: slot, message, blockref: ref && blockrefRecord(ref) });
    this.#complain(`${TAB}${ref ? `${refText(ref)} ` : ""}${message}`);
  }

  #eachZone(action: (zone: RawHeader) => void): void {
    const onlyBest = this.#options.newestOnly;
    for (const zone of onlyBest ? [this.#best] : this.#zones) {
      const mark = zone === this.#best && !onlyBest ? " (best)" : "";
      this.#say(`zone.${zone.slot} ${hex(zone.slot * HEADER_SPACING + MAX_RADIX)}${mark}`);
      action(zone);
    }
    const count = this.#zones.length;
    if (!onlyBest && count < HEADER_SLOTS) {
      this.#complain(`zone.${count} exceeds volume size`);
    }
  }

  #testHeader(zone: RawHeader): void {
    const magic = hex(headerRecord(zone.header).magic, 1).toUpperCase();
    if (zone.fault === "magic") this.#fail(zone, `Bad magic ${magic}`);
    else if (zone.fault) this.#fail(zone, HEADER_FAULTS[zone.fault]);
  }

  #scanPfs(zone: RawHeader, verifier: Verifier): void {
    const roots = findPfsRoots(RawBlock.top(this.#media, zone.header, zone.slot, "volume"));
    if (!roots?.length) {
      return this.#fail(zone, `Failed to ${roots ? "find" : "read"} PFS blockref`);
    }
    const names = this.#options.pfs ?? [];
    const chosen = roots.filter(({ name }) => names.length === 0 || names.includes(name));
    if (chosen.length === 0) this.#fail(zone, "PFS not found");
    for (const root of chosen) {
      if (this.#options.listPfs) {
        this.#report.scans.push({ zone: zone.slot, ...describePfs(root) });
        this.#say(TAB + pfsLine(describePfs(root)));
      } else {
        this.#say(TAB + root.name);
        this.#scan(verifier, zone, "volume", root.block, root.name);
      }
    }
  }

  #scan(verifier: Verifier, zone: RawHeader, tree: TreeName, top: RawBlock, pfs?: string): void {
    this.#topDepth = top.depth;
    // A scan can take long, so what has been said so far is shown first.
    this.#output.flush();
    const { tally, findings } = verifier.verify(top);
    const counts = this.#counts(tree, tally);
    const { blockrefs, bytes } = tally;
    this.#report.scans.push({ zone: zone.slot, tree, pfs, blockrefs, bytes, ...counts });
    const list = Object.entries(counts).map(([name, count]) => `${count} ${name}`).join(", ");
    this.#say(`${TAB}${blockrefs} blockref (${list}), ${sizeText(bytes)}`);
    for (const { block, finding } of findings) {
      this.#fail(zone, findingText(block, finding), block.ref);
      if (!this.#options.showContents) continue;
      for (const line of contents(block, finding)) this.#complain(TAB + TAB + line);
    }
  }

  #counts(tree: TreeName, { byType }: Tally): Record<string, number> {
    const types = { ...COUNTED[tree], ...this.#options.countEmpty && { empty: BlockType.empty } };
    return Object.fromEntries(Object.entries(types).map(([name, type]) => [name, byType[type]]));
  }

  #trace(block: RawBlock, event: Finding | "visit" | "cache-hit" | "cache-add"): void {
    const isDetailed = (this.#options.trace ?? 0) > 1;
    if (event === "visit" && !isDetailed) return;
    const note = event === "cache-hit" || event === "cache-add"
      ? ` ${event}`
      : event === "visit"
      ? ""
      : ` ${findingText(block, event)}`;
    const level = block.depth - this.#topDepth;
    const slot = level === 0 ? 0 : block.slot;
    const place = `${"  ".repeat(level)}${`${level}`.padEnd(2)} ${`${slot}`.padEnd(3)} `;
    this.#say(`${TAB}${isDetailed ? place : ""}${refText(block.ref)}${note}`);
  }
}

function describePfs({ name, inode }: PfsRoot): { type: string; clusterId: string; name: string } {
  return { type: pfsTypeName(inode), clusterId: decodeUuid(inode.pfs_clid), name };
}

function refText(ref: Blockref): string {
  const { data_off, type, key, keybits } = blockrefRecord(ref);
  return `${hex(data_off)} ${blockTypeText(type).padEnd(12)} ${hex(key)}/${`${keybits}`.padEnd(2)}`;
}

function findingText({ ref }: RawBlock, finding: Finding): string {
  if (finding === "type") return `Invalid blockref type ${ref.type}`;
  if (finding !== "check") return BLOCK_FAULTS[finding];
  return `Bad ${CHECK_NAMES[ref.checkMethod] ?? `check method ${ref.checkMethod}`}`;
}

/** What a damaged block holds. */
function contents(block: RawBlock, finding: Finding): string[] {
  if (finding === "loop") return [];
  if (finding === "size" || finding === "read") return [BLOCK_FAULTS.read];
  switch (block.ref.type) {
    case BlockType.inode:
      return inodeBlockFields(block).map((field) => field.join(" "));
    case BlockType.dirent:
      return direntFields(block).map((field) => field.join(" "));
    case BlockType.freemap_leaf:
      return segmentsOf(block).map((segment, i) =>
        segmentLine(block, i, segment, `(avail=${`${segment.avail | 0}`.padStart(7)})`)
      );
    default:
      return block.slots().map((ref, i) => `${`${i}`.padStart(3)} ${refText(ref)}`);
  }
}
