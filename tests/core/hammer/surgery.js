/** Changes structures in an image and repairs the CRCs over them, so that only a rule can tell. */
import {
  dataCrc,
  headerSeal,
  layer1Seal,
  layer2Seal,
  nodeSeal,
} from "../../../core/hammer/ondisk/crc.ts";
import {
  EntryData,
  InodeData,
  Layer1,
  Layer2,
  Node,
  NODE_BYTES,
  NodeType,
  RecordType,
  VolumeHeader,
} from "../../../core/hammer/ondisk/layout.ts";
import { assemble } from "../../../core/hammer/ondisk/media.ts";
import { Page } from "../../../core/codec/struct.ts";
import { decodeName } from "../../../core/fs/names.ts";

/** Each function takes a device, or all those of one file system. */
export function mediaOf(devices) {
  return assemble([devices].flat());
}

export function editHeader(devices, change, volume = 0) {
  const media = mediaOf(devices);
  const member = media.members[volume];
  change(member.header);
  headerSeal.set(member.header.vol_version, member.header);
  media.writeHeader(member, 0, VolumeHeader.SIZE);
}

/** Every node, each before its children, with its `offset`, `address`, `depth` and `elements`. */
export function* nodesOf(media, offset = media.header.vol0_btree_root, depth = 0) {
  const node = new Node(media.readAt(offset, NODE_BYTES));
  const elements = Array.from({ length: node.count }, (_, i) => node.element(i));
  const isLeaf = node.type === NodeType.LEAF;
  yield { node, offset, address: media.addressOf(offset), depth, elements, isLeaf };
  if (isLeaf) return;
  for (const { subtree_offset } of elements) yield* nodesOf(media, subtree_offset, depth + 1);
}

/** Shows `change` the nodes, until it returns true. */
export function editNode(devices, change) {
  const media = mediaOf(devices);
  for (const found of nodesOf(media)) {
    if (!change(found, media)) continue;
    nodeSeal.set(media.version, found.node);
    return media.write(found.address, found.node.page.bytes);
  }
  throw new Error("no node matched");
}

/** A record with its `data` and `address`, and its `inode`, or its `entry` and `name`. */
export function openRecord(media, record) {
  const data = media.readAt(record.data_offset, record.data_len);
  const isEntry = record.rec_type === RecordType.DIRENTRY;
  return {
    record,
    data: data.bytes,
    address: media.addressOf(record.data_offset),
    isLive: record.delete_tid === 0n,
    inode: record.rec_type === RecordType.INODE ? new InodeData(data) : undefined,
    entry: isEntry ? new EntryData(data) : undefined,
    name: isEntry ? decodeName(data.bytes, EntryData.SIZE) : undefined,
  };
}

/** Calls `change` on the first record that `pick` accepts. Both get what `openRecord` gives. */
export function editRecord(devices, pick, change) {
  editNode(devices, ({ isLeaf, elements }, media) => {
    const found = isLeaf && elements.map((one) => openRecord(media, one)).find(pick);
    if (!found) return false;
    change(found);
    const { record, data, address } = found;
    media.write(address, data);
    record.data_crc = dataCrc(media.version, record.rec_type, data.subarray(0, record.data_len));
    return true;
  });
}

export function findRecord(devices, pick) {
  const media = mediaOf(devices);
  for (const { isLeaf, elements } of nodesOf(media)) {
    const found = isLeaf && elements.map((one) => openRecord(media, one)).find(pick);
    if (found) return found;
  }
  throw new Error("no record matched");
}

/** Where the two entries that describe a place in a volume lie. */
export function layersAt(devices, offset, volume = 0) {
  const media = mediaOf(devices);
  const first = media.layer1Address(volume, offset);
  const layer1 = new Layer1(new Page(media.read(first, new Uint8Array(Layer1.SIZE))));
  return { media, first, layer1, second: () => media.layer2Address(layer1, offset) };
}

export function editLayer1(devices, offset, change, volume = 0) {
  const { media, first, layer1 } = layersAt(devices, offset, volume);
  change(layer1);
  layer1Seal.set(media.version, layer1);
  media.write(first, layer1.page.bytes);
}

export function editLayer2(devices, offset, change, volume = 0) {
  const { media, second } = layersAt(devices, offset, volume);
  const entry = new Layer2(new Page(media.read(second(), new Uint8Array(Layer2.SIZE))));
  change(entry);
  layer2Seal.set(media.version, entry);
  media.write(second(), entry.page.bytes);
}

/** Flips a bit at an address, and repairs nothing. */
export function flip(devices, address, bit = 0) {
  const media = mediaOf(devices);
  const byte = media.read(address, new Uint8Array(1));
  byte[0] ^= 1 << bit;
  media.write(address, byte);
}
