/** Damaged HAMMER images whose CRCs are right. */
import { SparseDevice } from "../../backends/devices/sparse.ts";
import { Page } from "../../core/codec/struct.ts";
import { ForwardingDevice } from "../../core/device/device.ts";
import { createVolume, openVolume } from "../../core/formats.ts";
import * as crc from "../../core/hammer/ondisk/crc.ts";
import { FifoReader } from "../../core/hammer/ondisk/fifo.ts";
import * as layout from "../../core/hammer/ondisk/layout.ts";
import { assemble } from "../../core/hammer/ondisk/media.ts";
import { MiB } from "../../core/base/size.ts";
import { derivedUuids } from "../../core/base/uuid.ts";
import {
  BAD_NAMES,
  fieldsOf,
  mutateBytes,
  mutateField,
  readBytes,
  repeatChange,
} from "./mutate.js";
import { changeSample, fillSample, fixedClock } from "./sample_files.js";

const { Element, EntryData, Node, NodeType, RecordType, VolumeHeader, Zone } = layout;
const FIELDS = new Map();
const RECORD_DATA = {
  [RecordType.INODE]: layout.InodeData,
  [RecordType.DIRENTRY]: EntryData,
  [RecordType.PFS]: layout.PfsData,
  [RecordType.SNAPSHOT]: layout.SnapshotData,
};

/** Keeps what a power cut would leave after each flush. */
class Photographed extends ForwardingDevice {
  states = [];
  flush() {
    this.states.push(this.inner.clone());
  }
}

export function samples() {
  return [7, 6, 3].flatMap((version) => {
    const device = new SparseDevice(96 * MiB);
    const watched = new Photographed(device);
    const options = { type: "hammer", version, label: ["DATA", "other"], ...fixedClock() };
    const volume = createVolume([watched], options);
    volume.setIdentity(derivedUuids("fuzz"));
    fillSample(volume.mount("DATA"));
    volume.snapshot("DATA", "old");
    watched.states = [];
    changeSample(volume.mount("DATA"));
    volume.close();
    const dirty = watched.states.findLast((state) =>
      openVolume([state], { readOnly: true }).warnings.length > 0
    );
    return (version === 6 ? [device] : [device, dirty]).map((one) => indexOf(one));
  });
}

/** Where each structure lies on the device. */
function indexOf(device) {
  const media = assemble([device.clone()]);
  const { header, version } = media;
  const placeOf = (offset) => header.vol_buf_beg + media.addressOf(offset);
  const [nodes, records] = [[], []];
  const visit = (offset, parent) => {
    const node = new Node(media.readAt(offset, Node.SIZE));
    const found = { offset, place: placeOf(offset), node, parent };
    nodes.push(found);
    for (let index = 0; index < node.count; index++) {
      const element = node.element(index);
      if (node.type === NodeType.INTERNAL) visit(element.subtree_offset, found);
      else records.push({ leaf: found, index, element, place: placeOf(element.data_offset) });
    }
  };
  visit(header.vol0_btree_root);
  const fifo = new FifoReader(media);
  const { first, next } = fifo.activeRange();
  const log = [...fifo.backward(next, fifo.distance(first, next) + (version >= 4 ? 512 : 0))]
    .map(([record, at]) => [placeOf(layout.zoneOffset(Zone.UNDO, 0, at)), record.hdr_size]);
  const layer1 = header.vol_buf_beg + media.layer1Address(0, 0);
  const layer2 = placeOf(media.layersOf(header.vol0_btree_root).layer1.phys_offset);
  const byType = Object.groupBy(records, ({ element }) => element.rec_type);
  return { device, version, nodes, byType, log, layer1, layer2 };
}

export function mutate({ device: original, version, nodes, byType, log, layer1, layer2 }, random) {
  const device = original.clone();
  const edit = (place, type, seal, change, length = type.SIZE) => {
    const struct = new type(new Page(readBytes(device, place, length)));
    change(struct);
    seal?.set(version, struct);
    device.write(place, struct.page.bytes);
  };
  const field = (struct, other, type = struct.constructor) => {
    if (!FIELDS.has(type)) FIELDS.set(type, fieldsOf(type));
    mutateField(random, struct.slice(0, type.SIZE), FIELDS.get(type), other?.slice(0, type.SIZE));
  };
  const editHeader = (change) => edit(0, VolumeHeader, crc.headerSeal, change);
  const editNode = ({ place }, change) => edit(place, Node, crc.nodeSeal, change);
  const anyRecord = () => random.pick(random.pick(Object.values(byType)));
  const anyOf = (type) => random.pick(byType[type]);
  /** `change` may return a new length, up to 48 bytes. */
  const editData = ({ leaf, index, element, place }, change) => {
    const bytes = readBytes(device, place, Math.max(element.data_len, 48));
    const length = change(new Page(bytes), element.data_len) ?? element.data_len;
    const data = bytes.subarray(0, length);
    device.write(place, data);
    editNode(leaf, (node) => {
      const data_crc = crc.dataCrc(version, element.rec_type, data);
      Object.assign(node.element(index), { data_len: length, data_crc });
    });
  };
  const dataField = (record, type = RECORD_DATA[record.element.rec_type]) =>
    editData(record, (page, length) => {
      const other = readBytes(device, anyOf(record.element.rec_type).place, type?.SIZE ?? 0);
      if (type) field(new type(page), new type(new Page(other)));
      else mutateBytes(random, page.bytes.subarray(0, length));
    });
  const recordField = () => {
    const { leaf, index } = anyRecord();
    editNode(leaf, (node) => field(node.element(index), anyRecord().element));
  };
  const inodeField = () => dataField(anyOf(RecordType.INODE));
  const changes = [
    ...[recordField, recordField, recordField, recordField, inodeField, inodeField],
    () => dataField(anyRecord()),
    () => editHeader(field),
    () =>
      editHeader((header) => {
        if (random.chance(0.1)) {
          return mutateField(random, header.vol0_undo_array, [[0, 8], [8, 8]]);
        }
        const map = header.blockmap(random.pick([3, 3, 4, 8, 9, 10, 11]));
        field(map);
        crc.blockmapSeal.set(version, map);
      }),
    () => editNode(random.pick(nodes), (node) => field(node, random.pick(nodes).node)),
    () => editNode(random.pick(nodes), (node) => mutateBytes(random, node.page.bytes)),
    () =>
      editNode(nodes[0], (root) => {
        field(root.element(random.int(nodes[0].node.count + 1)), anyRecord().element);
      }),
    () =>
      random.chance(0.3)
        ? edit(layer1 + 32 * random.int(2), layout.Layer1, crc.layer1Seal, field)
        : edit(layer2 + 16 * random.int(13), layout.Layer2, crc.layer2Seal, field),
    () => {
      if (log.length === 0) return;
      const [place, size] = random.pick(log);
      edit(place, layout.FifoUndo, undefined, (record) => {
        if (random.chance(0.7)) field(record);
        else mutateBytes(random, record.page.bytes);
        if (record.hdr_size >= 16 && record.hdr_size <= size) crc.fifoSeal.set(version, record);
      }, size);
    },
    () =>
      editData(anyOf(RecordType.DIRENTRY), ({ bytes }) => {
        const name = random.pick(BAD_NAMES);
        bytes.set(name, EntryData.SIZE);
        return EntryData.SIZE + name.length;
      }),
    // An entry for another inode, such as a directory above it.
    () => {
      const [entry, { obj_id, obj_type }] = [
        anyOf(RecordType.DIRENTRY),
        anyOf(RecordType.INODE).element,
      ];
      editData(entry, (page) => void (new EntryData(page).obj_id = obj_id));
      editNode(entry.leaf, (node) => node.element(entry.index).obj_type = obj_type);
    },
    // Another record's data, or all of it.
    () => {
      const [{ leaf, index }, { element }] = [anyRecord(), anyRecord()];
      const from = random.pick([0, Element.OFFSET.data_offset]);
      editNode(leaf, (node) => {
        node.element(index).slice(from, Element.SIZE - from).set(
          element.slice(from, Element.SIZE - from),
        );
      });
    },
    // Records, or whole subtrees, out of order.
    () => {
      const found = random.pick(nodes);
      const from = found === nodes[0] ? random.pick([0, Element.OFFSET.create_ts]) : 0;
      const anyOf = (node) => node.element(random.int(found.node.count)).slice(from, 64 - from);
      editNode(found, (node) => {
        const [a, b] = [anyOf(node), anyOf(node)];
        const kept = a.slice();
        a.set(b);
        b.set(kept);
      });
    },
    // Loops, and nodes with many parents.
    () => {
      const [from, to] = [random.pick(nodes), random.pick(nodes)];
      editNode(from, (node) => {
        node.type = NodeType.INTERNAL;
        node.count = Math.min(from.node.count, layout.INTERNAL_ELEMENTS);
        for (let index = 0; index < node.count; index++) {
          if (from === nodes[0] && random.chance(0.5)) continue;
          const btype = to === from ? NodeType.INTERNAL : to.node.type;
          Object.assign(node.element(index), { subtree_offset: to.offset, btype });
        }
      });
      if (random.chance(0.5)) editNode(to, (node) => node.parent = from.offset);
    },
    // A tower of nodes with many ways from each to the next, and no loop.
    () => {
      const [root, leaf] = [nodes[0], random.pick(nodes.slice(1))];
      const at = (level) => {
        const shift = level === 0 ? 0 : MiB + level * Node.SIZE;
        return { offset: root.offset + BigInt(shift), place: root.place + shift };
      };
      const height = random.pick([6, 28]);
      for (let level = 0; level < height; level++) {
        const isLast = level === height - 1;
        editNode(at(level), (node) => {
          node.page.bytes.set(root.node.page.bytes);
          if (level > 0) Object.assign(node, { parent: at(level - 1).offset, count: 61 });
          for (let index = 0; index < node.count; index++) {
            const { bytes } = node.page;
            if (level > 0) bytes.copyWithin(64 * (index + 1), 64, 128);
            const btype = isLast ? NodeType.LEAF : NodeType.INTERNAL;
            const subtree_offset = isLast ? leaf.offset : at(level + 1).offset;
            Object.assign(node.element(index), { subtree_offset, btype });
            if (level > 0) node.element(index).key += BigInt(index);
          }
        });
      }
      editNode(leaf, (node) => {
        node.parent = at(height - 1).offset;
        if (random.chance(0.5)) node.count = 0;
      });
    },
    // Damage that the CRCs do show.
    () => edit(random.pick([anyRecord(), random.pick(nodes)]).place, Element, undefined, field),
  ];
  repeatChange(random, () => random.pick(changes)());
  return device;
}
