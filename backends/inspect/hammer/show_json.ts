/** `show --json`: an object for each node, and one for each of its elements. */
import type { Page } from "../../../core/codec/struct.ts";
import { ElementFault, type TreeDump } from "../../../core/hammer/inspect/tree_dump.ts";
import type { Visit } from "../../../core/hammer/inspect/walk.ts";
import {
  type Element,
  EntryData,
  hex64,
  InodeData,
  NodeType,
  PfsData,
  RecordType,
  SnapshotData,
} from "../../../core/hammer/ondisk/layout.ts";
import { decodeName, decodeTerminated } from "../../../core/fs/names.ts";
import { decodeUuid } from "../../../core/base/uuid.ts";
import type { Output } from "../output.ts";
import { printRow } from "./frame.ts";
import type { RecordStyle } from "./record_text.ts";

export function showAsJson(output: Output, dump: TreeDump, style: RecordStyle): void {
  for (const visit of dump.nodes()) {
    const place = { offset: hex64(visit.offset), depth: visit.depth };
    if (!visit.node) {
      printRow(output, "node", { ...place, fault: visit.reason });
      continue;
    }
    const { node: { type, count, parent, mirror_tid }, fault } = visit;
    printRow(output, "node", {
      ...place,
      type: String.fromCharCode(type),
      count,
      parent: hex64(parent),
      mirrorTid: hex64(mirror_tid),
      fault,
    });
    const elements = visit.count + (type === NodeType.INTERNAL ? 1 : 0);
    for (let i = 0; i < elements; i++) printRow(output, "element", describe(dump, visit, i, style));
  }
}

function describe(dump: TreeDump, visit: Visit, index: number, style: RecordStyle): object {
  const element = visit.node.element(index);
  const faults = dump.elementFaults(visit, index);
  const base = {
    index,
    localization: element.localization,
    objectId: hex64(element.obj_id),
    recordType: element.rec_type,
    key: hex64(element.key),
    createTid: hex64(element.create_tid),
    deleteTid: hex64(element.delete_tid),
    objectType: element.obj_type,
    faults: Object.entries(ElementFault).flatMap(([name, bit]) => faults & bit ? [name] : []),
    sought: dump.isSought(visit, index) || undefined,
  };
  if (visit.node.type === NodeType.INTERNAL) {
    return { ...base, child: hex64(element.subtree_offset), mirrorTid: hex64(element.mirror_tid) };
  }
  if (visit.node.type !== NodeType.LEAF || element.btype !== NodeType.RECORD) return base;
  const { page, crc, fault } = dump.readRecord(element);
  return {
    ...base,
    dataOffset: hex64(element.data_offset),
    dataLength: element.data_len,
    crc,
    dataFault: fault,
    data: page && style.verbosity > -2 ? decode(element, page, style.names) : undefined,
  };
}

function decode({ rec_type, data_len }: Element, page: Page, names: boolean): object | undefined {
  switch (rec_type) {
    case RecordType.INODE: {
      const { size, nlinks, mode, uflags, parent_obj_id, ctime, mtime, atime, symlink } =
        new InodeData(page);
      const times = { ctimeUs: ctime, mtimeUs: mtime, atimeUs: atime };
      const target = decodeTerminated(symlink) || undefined;
      return { size, nlinks, mode, flags: uflags, parent: hex64(parent_obj_id), ...times, target };
    }
    case RecordType.DIRENTRY: {
      const { obj_id, localization } = new EntryData(page);
      const name = names ? decodeName(page.bytes, EntryData.SIZE, data_len) : undefined;
      return { objectId: hex64(obj_id), localization, name };
    }
    case RecordType.FIX:
      return { target: decodeName(page.bytes, 0, data_len) };
    case RecordType.PFS: {
      const pfs = new PfsData(page);
      return {
        syncBeginTid: hex64(pfs.sync_beg_tid),
        syncEndTid: hex64(pfs.sync_end_tid),
        sharedUuid: decodeUuid(pfs.shared_uuid),
        uniqueUuid: decodeUuid(pfs.unique_uuid),
        mirrorFlags: pfs.mirror_flags,
        label: decodeTerminated(pfs.label),
        snapshots: decodeTerminated(pfs.snapshots),
      };
    }
    case RecordType.SNAPSHOT: {
      const { tid, label } = new SnapshotData(page);
      return { tid: hex64(tid), label: decodeTerminated(label) };
    }
    case RecordType.CONFIG:
      return { text: decodeTerminated(page.bytes.subarray(0, data_len)) };
  }
  return undefined;
}
