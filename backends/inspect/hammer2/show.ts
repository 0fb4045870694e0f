/** The `show`, `freemap` and `volhdr` directives. */
import { host } from "../../host/host.ts";
import { CorruptionError } from "../../../core/fs/errors.ts";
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
import type { Media, Member } from "../../../core/hammer2/ondisk/media.ts";
import { GiB } from "../../../core/base/size.ts";
import type { Call } from "../../../cli/framework/command.ts";
import {
  json,
  print,
  printJson,
  reportError,
  shown,
  write,
} from "../../../cli/framework/output.ts";
import { BlockPrinter } from "./block_text.ts";
import { direntName, inodeBlockName } from "./fields.ts";
import { blockTypeText, fixed, hex } from "../../../cli/framework/columns.ts";
import { printHeader } from "./header_text.ts";
import { verbosity, withMedia } from "../../../cli/hammer2/raw.ts";

const DEFAULT_STEP = 2;
const BLOCKSET_MARGIN = 16;
/** At this verbosity every header copy is dumped. */
const ALL_HEADERS = 3;

export const show = (call: Call): void => dump(call, (dumper) => dumper.tree("volume"));
export const freemap = (call: Call): void => dump(call, (dumper) => dumper.tree("freemap"));
export const volhdr = (call: Call): void => dump(call, (dumper) => dumper.headers());

function dump(call: Call, action: (dumper: Dumper) => void): void {
  const [image] = call.operands;
  withMedia(image, (media) => {
    const dumper = new Dumper(call, media);
    action(dumper);
    const { damaged } = dumper;
    if (damaged === 0) return;
    const blocks = damaged === 1 ? "1 block is" : `${damaged} blocks are`;
    reportError(new CorruptionError(`${blocks} damaged; 'hammerfs check' tells more`), image);
  });
}

/** Reads a variable as C's `strtol` does, which stops at the first stray character. */
function setting(name: string, radix?: 16): bigint | undefined {
  const text = host.env(`HAMMER2_SHOW_${name}`)?.trim();
  if (text === undefined || text.startsWith("-")) return undefined;
  const digits = /^(?:0x)?([\da-f]+)/i.exec(text)?.[1] ?? "0";
  if (radix === 16 || /^0x/i.test(text)) return BigInt(`0x${digits}`);
  return BigInt(parseInt(text, text.startsWith("0") ? 8 : 10) || 0);
}

class Dumper {
  damaged = 0;
  readonly #media: Media;
  readonly #verbosity: number;
  readonly #asJson: boolean;
  readonly #allHeaders: boolean;
  readonly #step: number;
  readonly #options: DumpOptions;

  constructor(call: Call, media: Media) {
    this.#media = media;
    this.#verbosity = verbosity(call);
    this.#asJson = call.has("json");
    this.#allHeaders = this.#verbosity >= ALL_HEADERS || Boolean(setting("ALL_VOLUME_HEADERS"));
    const step = Number(setting("TAB") ?? DEFAULT_STEP);
    this.#step = step <= 8 ? step : DEFAULT_STEP;
    this.#options = {
      readData: this.#verbosity > 0,
      levels: Number(setting("DEPTH") ?? Infinity),
      minMirrorTid: setting("MIN_MIRROR_TID", 16) ?? 0n,
      minModifyTid: setting("MIN_MODIFY_TID", 16) ?? 0n,
    };
  }

  tree(tree: TreeName): void {
    const media = this.#media;
    const totals = new FreemapTotals();
    const printer = this.#asJson ? jsonPrinter() : this.#printer(0);
    if (this.#asJson) write('{"blocks": [');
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
      if (inVolume) this.damaged += damaged;
    });
    if (this.#asJson) print(tree === "freemap" ? `\n], "totals": ${json(totals)}}` : "\n]}");
    else if (tree === "freemap" && this.#verbosity < ALL_HEADERS) printTotals(totals);
  }

  headers(): void {
    const records: object[] = [];
    if (!this.#asJson) this.#printSizes();
    for (const [id, member] of this.#media.members.entries()) {
      if (id > 0 && !this.#asJson) print("-".repeat(45));
      this.#eachHeader(member, (copy) => {
        const { slot, fault, header } = copy;
        if (!this.#asJson) printHeader(copy, (tree) => this.#printBlockset(copy, tree, id === 0));
        else records.push({ device: member.device.name, slot, fault, ...headerRecord(header) });
      });
    }
    if (this.#asJson) printJson(records);
  }

  #printer(margin: number): BlockPrinter {
    return new BlockPrinter({ brief: this.#verbosity < 0, margin, step: this.#step });
  }

  #printSizes(): void {
    for (const [id, { size, device }] of this.#media.members.entries()) {
      print(`checkvolu header ${id} ${hex(size)}/${hex(device.size)}`);
    }
  }

  /** Lists a volume's header copies, and hands the latest or each of them to `action`. */
  #eachHeader(member: Member, action: (copy: RawHeader) => void): void {
    const say = this.#asJson ? () => {} : print;
    const copies = readRawHeaders(member);
    say(shown(member.device.name));
    for (const copy of copies) {
      if (copy.inVolume && copy.fault) this.damaged++;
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
      if (isRoot && inVolume) this.damaged += damaged;
    }
  }
}

/** Streams the members of an array, one block a line: a tree can be larger than memory. */
function jsonPrinter(): DumpVisitor {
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
    write(separator + json(record));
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

function printTotals(totals: FreemapTotals): void {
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
    print(`${`Total ${name} storage:`.padEnd(28)} ${text}`);
  }
}
