/** The dump of HAMMER's B-Tree, in the text of `hammer show`. */
import type { BlockDevice } from "../../../core/device/device.ts";
import { InputError } from "../../../core/fs/errors.ts";
import { KEY_FIELDS } from "../../../core/hammer/ondisk/key.ts";
import type { BigBlock } from "../../../core/hammer/inspect/reader.ts";
import { layer1Index, layer2Index, withinBlock } from "../../../core/hammer/inspect/reader.ts";
import {
  type DataFault,
  ElementFault,
  type NodeFault,
  type Search,
  TreeDump,
  treeEnd,
} from "../../../core/hammer/inspect/tree_dump.ts";
import { type DeadEnd, isZeroAt, type Visit } from "../../../core/hammer/inspect/walk.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  Element,
  LEAF_ELEMENTS,
  Node,
  NodeType,
  volumeOf,
} from "../../../core/hammer/ondisk/layout.ts";
import type { DumpResult, HammerTreeOptions } from "../options.ts";
import type { Output } from "../output.ts";
import { hex } from "../text.ts";
import { printTotals, startDump, usageFor } from "./frame.ts";
import { type Form, form, type Printer, withPrinter } from "./printer.ts";
import { printRecord, type RecordStyle } from "./record_text.ts";
import { showAsJson } from "./show_json.ts";

const AT = Element.OFFSET;
const NODE_MARKS: Record<NodeFault, string> = { type: "BU", count: "BC", mirror: "BM", crc: "B " };
const DATA_MARKS: Record<DataFault, string> = {
  empty: "ZO",
  "inode-size": "BI",
  length: "BL",
  offset: "BO",
  crc: "BX",
};
const GOOD_STARTS = Array.from({ length: LEAF_ELEMENTS }, (_, i) => form(startText(0, i, false)));
const KEY_TEXTS = [" lo={localization:4} objid={obj_id} rt=", " key={key} tid={create_tid}\n"];
const [KEY, KEY_START, KEY_END] = [KEY_TEXTS.join("{rec_type:1}"), ...KEY_TEXTS]
  .map((text) => form(text, AT));
const [first, last, live, deleted] = [">", "<", " ", "d"]
  .map((mark) => form(`${" ".repeat(15)}${mark} del={delete_tid} ot={obj_type:1}`, AT));
const SECOND_LINES = { first, last, live, deleted };
const DATA_OFFSET = form(" dataoff={data_offset}/", AT);
const [CRC32C, CRC32, NO_CRC] = ["icrc", "ocrc", "crc"].map((c) => form(` ${c}={data_crc:4}`, AT));
/** The types of element that DragonFly prints as the letters that they are. */
const LETTERS = [NodeType.INTERNAL, NodeType.LEAF, NodeType.RECORD, 0x44];

export function show(
  devices: BlockDevice[],
  output: Output,
  options: HammerTreeOptions,
): DumpResult {
  const { key, scope = "onward", verbosity = 0, indent = false } = options;
  const search = key === undefined ? undefined : parseSearch(key, scope);
  const style = { verbosity, names: !options.hideNames };
  const usage = usageFor(options);
  const dump = new TreeDump(startDump(devices, output, options), search, usage);
  if (options.json) showAsJson(output, dump, style);
  else {
    if (search) output.print(`arg="${key}" ${searchText(search)}`);
    withPrinter(output, (out) => new TreeText(dump, out, style, indent).print());
  }
  const { nodes, elements, records } = dump.bad;
  printTotals(output, options, { badNodes: nodes, badElms: elements, badRecords: records }, usage);
  return { faults: nodes + elements + records };
}

function parseSearch(text: string, scope: Search["scope"]): Search {
  const parts = text.split(":");
  const values = parts.map((part, i) => {
    const digits = /^(?:0x)?([0-9a-f]*)$/i.exec(part)?.[1];
    const value = digits === undefined ? undefined : BigInt(`0x0${digits}`);
    if (value !== undefined && i < KEY_FIELDS && value >> [32n, 64n, 16n, 64n, 64n][i] === 0n) {
      return value;
    }
    throw new InputError(
      `'${text}' is not LOCALIZATION[:OBJECT[:TYPE[:KEY[:TID]]]] in hexadecimal`,
    );
  });
  const [localization, obj_id = 0n, type = 0n, key = 0n, create_tid = 0n] = values;
  const fields = { localization: Number(localization), rec_type: Number(type) };
  return {
    key: Object.assign(blank(Element), fields, { obj_id, key, create_tid }),
    fields: parts.length,
    scope,
  };
}

function searchText({ key, fields }: Search): string {
  return [
    `lo=${hex(key.localization, 8)}`,
    `objid=${hex(key.exact(AT.obj_id))}`,
    `rt=${hex(key.rec_type, 2)}`,
    `key=${hex(key.exact(AT.key))}`,
    `tid=${hex(key.create_tid)}`,
  ].slice(0, fields).join(" ");
}

/** A node's first line, without its fill. */
export function printNode(out: Printer, mark: string, visit: Visit | DeadEnd): void {
  if (!visit.node) {
    const isLoop = visit.reason === "loop";
    out.text(`${isLoop ? "BR" : "BI"}   NODE ${hex(visit.offset)} `);
    return void out.text(isLoop ? "(LOOP)" : "(IO ERROR)");
  }
  const { node, offset, depth } = visit;
  out.text(`${mark}   NODE ${hex(offset)} cnt=${`${node.count}`.padStart(2, "0")}`);
  out.text(" p=").field(node, Node.OFFSET.parent).text(" type=");
  out.name(Uint8Array.of(node.type || 0x3f), 0, 1);
  out.text(" depth=").decimal(depth).text(" mirror=").field(node, Node.OFFSET.mirror_tid);
}

class TreeText {
  readonly #dump: TreeDump;
  readonly #out: Printer;
  readonly #style: RecordStyle;
  readonly #indents: boolean;
  /** What comes before and after the position in each big-block's `fill=`. */
  readonly #fills = new WeakMap<BigBlock, [Form, string]>();

  constructor(dump: TreeDump, out: Printer, style: RecordStyle, indents: boolean) {
    this.#dump = dump;
    this.#out = out;
    this.#style = style;
    this.#indents = indents;
  }

  print(): void {
    const out = this.#out;
    for (const visit of this.#dump.nodes()) {
      const indent = this.#indents ? "\t".repeat(visit.depth) : "";
      printNode(
        out.text(indent),
        visit.node && visit.fault ? NODE_MARKS[visit.fault] : "  ",
        visit,
      );
      if (visit.node) {
        this.#fill(visit.block, Number(visit.offset - visit.block.offset));
        out.text(" {\n");
        const shown = visit.count + (visit.node.type === NodeType.INTERNAL ? 1 : 0);
        for (let i = 0; i < shown; i++) this.#element(visit, i, indent);
        out.text(indent).text("     }");
      }
      out.text("\n");
    }
  }

  #element(visit: Visit, index: number, indent: string): void {
    const out = this.#out;
    const { node: { type }, count } = visit;
    const element = visit.elements[index];
    const { page: { bytes }, at } = element;
    const btype = bytes[at + AT.btype];
    const faults = this.#dump.elementFaults(visit, index);
    const end = type === NodeType.INTERNAL ? treeEnd(element, index) : undefined;
    out.text(indent);
    if (faults === 0 && index < count) out.fill(GOOD_STARTS[index]);
    else out.text(startText(faults, index, index === count));
    out.byte(LETTERS.includes(btype) ? btype : btype === NodeType.NONE ? 0x2a : 0x3f);
    if (bytes[at + AT.rec_type + 1] === 0) out.fill(KEY, element);
    else out.fill(KEY_START, element).text(hex(element.rec_type, 2)).fill(KEY_END, element);
    const mark = end ?? (isZeroAt(element, AT.delete_tid) ? "live" : "deleted");
    out.text(indent).fill(SECOND_LINES[mark], element);
    if (type === NodeType.INTERNAL) {
      out.text(" suboff=").field(element, AT.subtree_offset);
      out.text(" mirror=").field(element, AT.mirror_tid);
    } else if (type !== NodeType.LEAF) return void out.text("\n");
    else if (btype === NodeType.RECORD) this.#record(element, indent);
    else out.text(` badtype=${btype}`);
    out.text(this.#dump.isSought(visit, index) ? " *\n" : "\n");
  }

  #record(element: Element, indent: string): void {
    const out = this.#out;
    const { block, page, crc, fault } = this.#dump.readRecord(element);
    out.fill(DATA_OFFSET, element).decimal(element.data_len);
    out.fill(crc === "crc32c" ? CRC32C : crc === "crc32" ? CRC32 : NO_CRC, element);
    if (fault) out.text(` error=${DATA_MARKS[fault]}`);
    this.#fill(block, withinBlock(element.page.view, element.at + AT.data_offset));
    if (page && this.#style.verbosity > -2) printRecord(out, element, page, indent, this.#style);
  }

  #fill(block: BigBlock, within: number): void {
    let texts = this.#fills.get(block);
    if (!texts) {
      const { offset, zone, error, bytesFree } = block;
      const percent = 100 - Math.trunc(bytesFree * 100 / BIG_BLOCK_BYTES);
      this.#fills.set(
        block,
        texts = [
          form(
            ` fill=z${zone}:v${volumeOf(offset)}:${layer1Index(offset)}:${layer2Index(offset)}:`,
          ),
          error ? `=B${error}` : `=${percent}%`,
        ],
      );
    }
    this.#out.fill(texts[0]).decimal(within).text(texts[1]);
  }
}

function startText(faults: number, index: number, isBoundary: boolean): string {
  const marks = Object.values(ElementFault).map((bit, i) => faults & bit ? "LRTCM"[i] : "-");
  const slot = `${isBoundary ? "RBN" : "ELM"} ${`${index}`.padStart(2)}`;
  return `${faults ? "B" : "G"}-${marks.join("")} ${slot} `;
}
