/** The dumps of HAMMER's allocation map and of its log: `blockmap`, `checkmap` and `show-undo`. */
import type { BlockDevice } from "../../../core/device/device.ts";
import { isSound, scanFifo } from "../../../core/hammer/inspect/fifo_scan.ts";
import {
  type BlockEntry,
  listBlocks,
  listSpans,
  type Span,
} from "../../../core/hammer/inspect/freemap_scan.ts";
import { layer1Index, layer2Index } from "../../../core/hammer/inspect/reader.ts";
import { type Account, faultOf, Tally } from "../../../core/hammer/inspect/tally.ts";
import {
  BIG_BLOCK_BYTES,
  FifoHead,
  FifoRedo,
  FifoType,
  FifoUndo,
  hex64,
  Layer1,
  Layer2,
  offsetInVolume,
  volumeOf,
  Zone,
  zoneOffset,
} from "../../../core/hammer/ondisk/layout.ts";
import type { DumpResult, HammerDumpOptions } from "../options.ts";
import type { Output } from "../output.ts";
import { fixed, hex } from "../text.ts";
import { printRow, printTotals, startDump, usageFor } from "./frame.ts";
import { type Printer, withPrinter } from "./printer.ts";
import { printNode } from "./show.ts";

const FIFO_TYPES = new Map<number, string>(
  Object.entries(FifoType).map(([name, type]) => [type, name]),
);

function column(value: number | string, width: number): string {
  return `${value}`.padEnd(width);
}

function fifoOffset(position: number): string {
  return hex64(zoneOffset(Zone.UNDO, 0, position));
}

export function blockmap(
  devices: BlockDevice[],
  output: Output,
  options: HammerDumpOptions,
): DumpResult {
  const reader = startDump(devices, output, options);
  const [usage, asJson] = [usageFor(options), options.json];
  const counts = { badLayer1: 0, badLayer2: 0 };
  let shared = 0;
  for (const span of listSpans(reader, true)) {
    const { offset, entry: { phys_offset: table, blocks_free: blocksFree } } = span;
    const sound = span.sealed && span.address !== undefined;
    if (!sound) counts.badLayer1++;
    if (asJson) {
      printRow(output, "layer1", { offset: hex64(offset), table: hex64(table), blocksFree, sound });
    } else {
      const exact = BigInt.asIntN(64, span.entry.exact(Layer1.OFFSET.blocks_free));
      output.print(
        `${sound ? " " : "B"} layer1 ${hex(offset)} @${hex(table)} blocks-free ${exact}`,
      );
    }
    for (const block of listBlocks(reader, span, (options.verbosity ?? 0) > 1)) {
      const { entry: { zone, append_off: append, bytes_free: bytesFree }, ...facts } = block;
      counts.badLayer2 += +!block.sealed + +!block.appendFits + +(block.free !== "fits");
      if (block.free === "negative") shared++;
      usage?.addBlock(zone, bytesFree);
      if (!asJson) output.print(blockLine(span, block, usage !== undefined));
      else {printRow(output, "layer2", {
          ...facts,
          offset: hex64(block.offset),
          zone,
          append,
          bytesFree,
        });}
    }
  }
  printTotals(output, options, counts, usage);
  // Deduplication can make a free count negative. That is marked, but is no damage.
  return { faults: counts.badLayer1 + counts.badLayer2 - shared };
}

function blockLine(span: Span, block: BlockEntry, verbose: boolean): string {
  const { offset, entry, sealed, appendFits, free } = block;
  const marks = (sealed ? " " : "B") + (appendFits ? " " : "A") + (free === "fits" ? " " : "F");
  const start = `${marks}     ${hex(offset)} zone=${column(entry.zone, 2)}`;
  const space = `app=${column(entry.append_off | 0, 7)} free=${column(entry.bytes_free, 7)}`;
  if (!verbose) return `${start} ${space}`;
  const [first, second] = [layer1Index(offset), layer2Index(offset)];
  const fill = fixed((BIG_BLOCK_BYTES - entry.bytes_free) * 100 / BIG_BLOCK_BYTES, 1).trim();
  return `${start} vol=${column(volumeOf(offset), 3)} L1#=${column(first, 6)} ` +
    `L2#=${column(second, 6)} L1=${column(first * Layer1.SIZE, 7)} ` +
    `L2=${column(second * Layer2.SIZE, 7)} ${space} fill=${column(fill, 5)} ` +
    `crc=${hex(span.entry.layer1_crc, 8)}-${hex(entry.entry_crc, 8)}`;
}

export function checkmap(
  devices: BlockDevice[],
  output: Output,
  options: HammerDumpOptions,
): DumpResult {
  const reader = startDump(devices, output, options);
  const [tally, usage, asJson] = [new Tally(reader), usageFor(options), options.json];
  const counts = { badNodes: 0, errors: 0 };
  let badSizes = 0;
  const collect = (source: string, add: (out: Printer) => void): void => {
    if (!asJson) output.write(`Collecting allocation info from ${source}: `);
    output.flush();
    withPrinter(output, add);
    if (!asJson) output.print("done");
  };
  collect("freemap", () => tally.addFreemap());
  collect("B-Tree", (out) =>
    tally.addTree((visit) => {
      counts.badNodes++;
      const fault = visit.node ? "crc" : visit.reason;
      if (asJson) return printRow(output, "node", { offset: hex64(visit.offset), fault });
      printNode(out, "B ", visit);
      out.text("\n");
    }));
  collect("UNDO", (out) =>
    tally.addFifo((position) => {
      badSizes++;
      if (asJson) printRow(output, "record", { offset: fifoOffset(position), fault: "size" });
      else out.text("Illegal size, skipping to next boundary\n");
    }));
  for (const account of tally.accounts()) {
    const fault = faultOf(account);
    if (fault) counts.errors++;
    usage?.addBlock(account.mappedZone, account.mappedBytesFree);
    if (!fault && !usage) continue;
    if (asJson) printRow(output, "block", { ...account, offset: hex64(account.offset), fault });
    else output.print(accountLine(account));
  }
  printTotals(output, options, counts, usage);
  return { faults: counts.badNodes + counts.errors + badSizes };
}

function accountLine(account: Account): string {
  const { bytesFree, mappedBytesFree } = account;
  const [block, zone] = [`\tblock=${hex(account.offset)}`, `zone=${column(account.mappedZone, 2)}`];
  switch (faultOf(account)) {
    case "zone":
      return `BZ${block} calc zone=${column(account.zone, 2)}, got ${zone}`;
    case "free":
      return `BM${block} ${zone} calc ${bytesFree} free, got ${mappedBytesFree}`;
    default:
      return `${block} ${zone} ${bytesFree} free (correct)`;
  }
}

export function showUndo(
  devices: BlockDevice[],
  output: Output,
  options: HammerDumpOptions,
): DumpResult {
  const reader = startDump(devices, output, options);
  const { header, version } = reader.media;
  const [usage, asJson] = [usageFor(options), options.json];
  const { first_offset, next_offset } = header.blockmap(Zone.UNDO);
  const [first, next] = [first_offset, next_offset].map(offsetInVolume);
  let damaged = 0;
  let firstDamage = 0;
  withPrinter(output, (out) => {
    const start = (position: number): Printer => out.text("30000000").word(position).text(" ");
    const end = (position: number): Printer =>
      out.text(position === first ? " >" : "").text(position === next ? " <\n" : "\n");
    scanFifo(reader, {
      record(position, head, fits, block): void {
        const sound = fits && isSound(version, head);
        if (!sound && damaged++ === 0) firstDamage = position;
        usage?.addItem(block, head.hdr_size | 0);
        if (asJson) {
          return printRow(output, "record", {
            offset: fifoOffset(position),
            ...describe(head),
            sound,
          });
        }
        printFifoRecord(start(position), head);
        end(position).text(fits ? "" : "Illegal size field, skipping to next boundary\n");
      },
      unused(position, size): void {
        if (asJson) return printRow(output, "unused", { offset: fifoOffset(position), size });
        start(position).text(`UNUSED(${size})`);
        end(position);
      },
    });
  });
  printTotals(output, options, asJson ? { damaged } : {}, usage);
  if (damaged > 0) {
    options.onNotice?.(
      `${damaged} damaged FIFO record(s), the first at ${fifoOffset(firstDamage)}`,
    );
  }
  return { faults: damaged };
}

function printFifoRecord(out: Printer, head: FifoHead): void {
  const { hdr_type: type, hdr_size: size } = head;
  const isUnsigned = type === FifoType.UNDO || type === FifoType.REDO;
  out.text(FIFO_TYPES.get(type) ?? hex(type, 4));
  out.text("(").decimal(isUnsigned ? size : size | 0).text(")");
  if (type === FifoType.PAD) return;
  out.text("\tseq=").field(head, FifoHead.OFFSET.hdr_seq, 4);
  if (type === FifoType.UNDO) {
    const undo = new FifoUndo(head.page, head.at);
    out.text(" offset=").field(undo, FifoUndo.OFFSET.undo_offset);
    out.text(" bytes=").decimal(undo.undo_data_bytes);
  } else if (type === FifoType.REDO) {
    const [redo, at] = [new FifoRedo(head.page, head.at), FifoRedo.OFFSET];
    out.text(" offset=").field(redo, at.redo_offset).text(" bytes=").decimal(redo.redo_data_bytes);
    out.text(" objid=").field(redo, at.redo_objid).text(" flags=").field(redo, at.redo_flags, 4);
    out.text(" lo=").field(redo, at.redo_localization, 4);
  }
}

function describe({ page, at, hdr_type: type, hdr_size: size, hdr_seq }: FifoHead): object {
  const sequence = type === FifoType.PAD ? undefined : hdr_seq;
  const base = { type: FIFO_TYPES.get(type) ?? hex(type, 4), size, sequence };
  if (type === FifoType.UNDO) {
    const undo = new FifoUndo(page, at);
    return { ...base, target: hex64(undo.undo_offset), bytes: undo.undo_data_bytes };
  }
  if (type !== FifoType.REDO) return base;
  const redo = new FifoRedo(page, at);
  return {
    ...base,
    target: hex64(redo.redo_offset),
    bytes: redo.redo_data_bytes,
    objectId: hex64(redo.redo_objid),
    flags: redo.redo_flags,
    localization: redo.redo_localization,
  };
}
