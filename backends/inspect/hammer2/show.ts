/** The dumps of HAMMER2: `show`, `freemap` and `volhdr`. */
import { toJson } from "../../../core/base/json.ts";
import type { BlockDevice } from "../../../core/device/device.ts";
import {
  type DumpOptions,
  dumpTree,
  type DumpVisitor,
  FreemapTotals,
  type StateTotal,
} from "../../../core/hammer2/inspect/dump.ts";
import {
  latestHeader,
  type RawHeader,
  readRawHeaders,
} from "../../../core/hammer2/inspect/headers.ts";
import { RawBlock, type TreeName } from "../../../core/hammer2/inspect/raw_block.ts";
import {
  blockrefRecord,
  headerRecord,
  inodeRecord,
} from "../../../core/hammer2/inspect/records.ts";
import { BlockType, HEADER_SLOTS, Inode } from "../../../core/hammer2/ondisk/layout.ts";
import { assemble, type Media, type Member } from "../../../core/hammer2/ondisk/media.ts";
import { GiB } from "../../../core/base/size.ts";
import { BlockPrinter } from "./block_text.ts";
import { direntName, inodeBlockName } from "./fields.ts";
import { printHeader } from "./header_text.ts";
import { hostPath, serverOf } from "../../images/access.ts";
import type { DumpResult, Hammer2DumpOptions } from "../options.ts";
import type { Output } from "../output.ts";
import { blockTypeText, fixed, hex } from "../text.ts";

const DEFAULT_STEP = 2;
const BLOCKSET_MARGIN = 16;
/** At this verbosity every header copy is dumped. */
const ALL_HEADERS = 3;

type Dump = (...args: ConstructorParameters<typeof Dumper>) => DumpResult;

export const show: Dump = (...args) => new Dumper(...args).tree("volume");
export const freemap: Dump = (...args) => new Dumper(...args).tree("freemap");
export const volhdr: Dump = (...args) => new Dumper(...args).headers();

class Dumper {
  readonly #media: Media;
  readonly #output: Output;
  /** What a mount's server puts before a relative path. It is left out of the devices' names. */
  readonly #prefix: string;
  readonly #verbosity: number;
  readonly #asJson: boolean;
  readonly #allHeaders: boolean;
  readonly #step: number;
  readonly #options: DumpOptions;
  #faults = 0;

  constructor(devices: BlockDevice[], output: Output, options: Hammer2DumpOptions, image: string) {
    const { verbosity = 0, json = false, allHeaders = false, indent = DEFAULT_STEP } = options;
    this.#media = assemble(devices).media;
    this.#output = output;
    const isInMount = serverOf(options)?.locate(image) !== undefined;
    this.#prefix = isInMount ? "" : hostPath(image, options).slice(0, -image.length);
    this.#verbosity = verbosity;
    this.#asJson = json;
    this.#allHeaders = verbosity >= ALL_HEADERS || allHeaders;
    this.#step = indent >= 0 && indent <= 8 ? indent : DEFAULT_STEP;
    this.#options = {
      readData: verbosity > 0,
      levels: options.depth ?? Infinity,
      minMirrorTid: options.minMirrorTid ?? 0n,
      minModifyTid: options.minModifyTid ?? 0n,
    };
  }

  tree(tree: TreeName): DumpResult {
    const [media, output] = [this.#media, this.#output];
    const totals = new FreemapTotals();
    const printer = this.#asJson ? jsonPrinter(output) : this.#printer(0);
    if (this.#asJson) output.write('{"blocks": [');
    else this.#printSizes();
    this.#eachHeader(media.members[0], ({ header, slot, inVolume }) => {
      const damaged = dumpTree(RawBlock.top(media, header, slot, tree), this.#options, {
        unreadable: (block, fault) => printer.unreadable(block, fault),
        block(block: RawBlock, intact: boolean): (() => void) | void {
          if (block.ref.type === BlockType.freemap_leaf) {
            totals.add(block, header.aux_end, media.size);
          }
          return printer.block(block, intact);
        },
      });
      if (inVolume) this.#faults += damaged;
    });
    if (this.#asJson) {
      output.print(tree === "freemap" ? `\n], "totals": ${toJson(totals)}}` : "\n]}");
    } else if (tree === "freemap" && this.#verbosity < ALL_HEADERS) printTotals(output, totals);
    return { faults: this.#faults };
  }

  headers(): DumpResult {
    const output = this.#output;
    const records: object[] = [];
    if (!this.#asJson) this.#printSizes();
    for (const [id, member] of this.#media.members.entries()) {
      if (id > 0 && !this.#asJson) output.print("-".repeat(45));
      this.#eachHeader(member, (copy) => {
        const { slot, fault, header } = copy;
        if (!this.#asJson) {
          printHeader(output, copy, (tree) => this.#printBlockset(copy, tree, id === 0));
        } else records.push({ device: this.#nameOf(member), slot, fault, ...headerRecord(header) });
      });
    }
    if (this.#asJson) output.print(toJson(records, 2));
    return { faults: this.#faults };
  }

  #nameOf({ device: { name } }: Member): string {
    return name.startsWith(this.#prefix) ? name.slice(this.#prefix.length) : name;
  }

  #printer(margin: number): BlockPrinter {
    return new BlockPrinter(this.#output, { brief: this.#verbosity < 0, margin, step: this.#step });
  }

  #printSizes(): void {
    for (const [id, { size, device }] of this.#media.members.entries()) {
      this.#output.print(`checkvolu header ${id} ${hex(size)}/${hex(device.size)}`);
    }
  }

  /** Lists a volume's header copies, and hands the latest or each of them to `action`. */
  #eachHeader(member: Member, action: (copy: RawHeader) => void): void {
    const say = (line: string): void => {
      if (!this.#asJson) this.#output.print(line);
    };
    const copies = readRawHeaders(member);
    say(this.#output.shown(this.#nameOf(member)));
    for (const copy of copies) {
      if (copy.inVolume && copy.fault) this.#faults++;
      say(`Volume header ${copy.slot}: mirror_tid=${hex(headerRecord(copy.header).mirror_tid)}`);
      if (!this.#allHeaders) continue;
      action(copy);
      if (copy.slot < HEADER_SLOTS - 1) say("");
    }
    if (!this.#allHeaders) action(latestHeader(copies));
  }

  /** Only the root volume's headers have trees. The others' slots are marked invalid on purpose. */
  #printBlockset({ header, slot, inVolume }: RawHeader, tree: TreeName, isRoot: boolean): void {
    const printer = this.#printer(BLOCKSET_MARGIN - this.#step);
    for (
      const block of RawBlock.top(this.#media, header, slot, tree).children({ withEmpty: true })
    ) {
      const damaged = dumpTree(block, this.#options, printer, 1);
      if (isRoot && inVolume) this.#faults += damaged;
    }
  }
}

/** Streams the members of an array, one block a line: a tree can be larger than memory. */
function jsonPrinter(output: Output): DumpVisitor {
  let separator = "\n";
  const emit = (block: RawBlock, details: object): void => {
    const { depth, slot, ref } = block;
    const record = {
      depth,
      slot,
      ...blockrefRecord(ref),
      type: blockTypeText(ref.type),
      ...details,
    };
    output.write(separator + toJson(record));
    separator = ",\n";
  };
  return {
    unreadable: (block, fault) => emit(block, { fault }),
    block(block: RawBlock, intact: boolean): void {
      const { type, inum } = block.ref;
      emit(block, {
        fault: intact ? undefined : "check",
        ...type === BlockType.dirent && { name: direntName(block), inum: BigInt(inum) },
        ...type === BlockType.inode &&
          { name: inodeBlockName(block), inode: inodeRecord(new Inode(block.page)) },
      });
    },
  };
}

function printTotals(output: Output, totals: FreemapTotals): void {
  const size = (bytes: number): string => `${fixed(bytes / GiB, 3)}GiB`;
  const state = ({ bytes, inWholeBlocks }: StateTotal): string =>
    `${size(bytes)} (${size(inWholeBlocks)} in 64KB chunks)`;
  const rows = {
    unallocated: state(totals.free),
    "possibly free": state(totals.staged),
    allocated: state(totals.allocated),
    unavailable: size(totals.unavailable),
    freemap: size(totals.covered),
  };
  for (const [name, text] of Object.entries(rows)) {
    output.print(`${`Total ${name} storage:`.padEnd(28)} ${text}`);
  }
}
