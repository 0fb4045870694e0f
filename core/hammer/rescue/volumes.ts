/**
 * Finds where each volume's buffer area starts: from its header or, if that is lost, by trying
 * offsets until the records' data matches its CRCs.
 */
import { allocate, equalBytes, Page } from "../../codec/struct.ts";
import { HammerfsError, hasCode, InputError } from "../../fs/errors.ts";
import { FailingDevice } from "../../rescue/failing_device.ts";
import type { RescueContext } from "../../rescue/remains.ts";
import { formatSize, GiB, KiB, MiB } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import { dataMatches } from "../ondisk/crc.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  BUFFER_BYTES,
  Element,
  MAX_VOLUMES,
  Node,
  NODE_BYTES,
  offsetInVolume,
  SECTOR_BYTES,
  VOLUME_SIGNATURE,
  VolumeHeader,
  volumeOf,
  Zone,
  zoneOf,
} from "../ondisk/layout.ts";
import { recoverInMemory } from "../engine/recovery.ts";
import { ANY_VERSION, elementsOf, isLeaf, looksLikeRecord, nodeIn, nodesIn } from "./nodes.ts";

/** What newfs_hammer has put before the buffers, today and in its early years. */
const USUAL_STARTS = [544 * KiB, 320 * MiB + 16 * KiB, 320 * MiB + 256 * KiB];
/** The first node lies no further into the buffers than the blockmap and the largest FIFO reach. */
const SEARCH_BYTES = 1.25 * GiB;
const SAMPLES = 16;
const NODES_PER_VOLUME = 2 ** 40;

export interface Member {
  device: FailingDevice;
  /** The offset on the device of the first buffer. */
  start: number;
}

/** A node's zone offset as a number; -1 if it can be none. */
export function nodeIdOf(offset: bigint): number {
  const index = offsetInVolume(offset) / NODE_BYTES;
  const isNode = zoneOf(offset) === Zone.BTREE && Number.isInteger(index);
  return isNode ? nodeIdAt(volumeOf(offset), offsetInVolume(offset)) : -1;
}

export function nodeIdAt(volume: number, offset: number): number {
  return volume * NODES_PER_VOLUME + offset / NODE_BYTES;
}

export function placeOfNode(id: number): [volume: number, offset: number] {
  return [Math.floor(id / NODES_PER_VOLUME), id % NODES_PER_VOLUME * NODE_BYTES];
}

export function headerOn(device: FailingDevice): VolumeHeader | undefined {
  const header = blank(VolumeHeader);
  device.salvage(0, header.page.bytes);
  const { vol_signature, vol_no: id, vol_buf_beg: start } = header;
  const isPlaced = start > 0 && start < device.size && start % SECTOR_BYTES === 0;
  const isSound = vol_signature === VOLUME_SIGNATURE && isPlaced && id >= 0 && id < MAX_VOLUMES;
  return isSound ? header : undefined;
}

export class Volumes {
  readonly members: Map<number, Member> = new Map();
  /** The root volume's, if it has one. */
  header: VolumeHeader | undefined;

  /** What cannot be read is zeros. */
  read(volume: number, offset: number, length: number): Page {
    const bytes = new Uint8Array(length);
    const member = this.members.get(volume);
    member?.device.salvage(member.start + offset, bytes);
    return new Page(bytes);
  }

  /** A node's bytes, whether or not they are sound. */
  rawNode(id: number): Node {
    return new Node(this.read(...placeOfNode(id), NODE_BYTES));
  }

  node(id: number): Node | undefined {
    return id < 0 ? undefined : nodeIn(this.rawNode(id).page, 0);
  }

  /** A record's data, if it passes its CRC. */
  data(record: Element): Uint8Array | undefined {
    const member = this.members.get(volumeOf(record.data_offset));
    return member && dataOn(member, record);
  }

  /** The first `length` bytes of a file's record. Zeros pad it, so damage past them can be undone. */
  fileData(record: Element, length: number): { bytes?: Uint8Array; isDamaged?: boolean } {
    if (!looksLikeRecord(record)) return {};
    const { data_offset: place, rec_type: type, data_crc: crc } = record;
    const { bytes } = this.read(volumeOf(place), offsetInVolume(place), record.data_len);
    const isSound = dataMatches(ANY_VERSION, type, bytes, crc) ||
      dataMatches(ANY_VERSION, type, bytes.fill(0, length), crc);
    return { bytes: bytes.subarray(0, length), isDamaged: !isSound };
  }
}

function dataOn({ device, start }: Member, record: Element): Uint8Array | undefined {
  if (!looksLikeRecord(record)) return undefined;
  const bytes = new Uint8Array(record.data_len);
  const isRead = device.salvage(start + offsetInVolume(record.data_offset), bytes);
  const { rec_type: type, data_crc: crc } = record;
  return isRead && dataMatches(ANY_VERSION, type, bytes, crc) ? bytes : undefined;
}

export function* joinVolumes(context: RescueContext): Steps<Volumes> {
  const volumes = new Volumes();
  const { members } = volumes;
  let model: { header: VolumeHeader; name: string } | undefined;
  for (const device of context.devices) {
    const header = headerOn(device);
    if (!header) continue;
    model ??= { header, name: device.name };
    if (members.has(header.vol_no) || !equalBytes(header.vol_fsid, model.header.vol_fsid)) {
      throw new InputError(
        `${model.name} and ${device.name} are not two volumes of one file system`,
      );
    }
    members.set(header.vol_no, { device, start: header.vol_buf_beg });
    if (header.vol_no === 0) volumes.header = header;
    if (header.vol_buf_end > device.size) {
      const [has, needs] = [device.size, header.vol_buf_end].map(formatSize);
      context.warn(`${device.name} is truncated: it has ${has} of ${needs}`);
    }
  }
  const wasDirty = members.size === context.devices.length && rollBack(volumes, context);
  const hasRoot = volumes.header && volumes.node(nodeIdOf(volumes.header.vol0_btree_root));
  const isDoubted = !hasRoot && !wasDirty;
  if (isDoubted || members.size < context.devices.length) {
    yield* placeByRecords(volumes, context, isDoubted);
  }
  const absent = (model?.header.vol_count ?? 0) - context.devices.length;
  if (absent > 0) {
    context.warn(`${absent} of the volumes are missing, and with them all that they held`);
  }
  return volumes;
}

/** Undoes, in memory, what a crash left half done. Returns whether there was anything. */
function rollBack(volumes: Volumes, context: RescueContext): boolean {
  try {
    const { media, wasDirty, damage } = recoverInMemory(context.devices);
    if (damage) context.warn(`${damage.reason}; a transaction may be half done`);
    if (!wasDirty) return false;
    volumes.header = media.header;
    for (const { id, device, header } of media.members) {
      volumes.members.set(id, { device: new FailingDevice(device), start: header.vol_buf_beg });
    }
    return true;
  } catch (error) {
    if (!(error instanceof HammerfsError)) throw error;
    if (hasCode(error, "EIO")) context.warn(`${error.reason}; a transaction may be half done`);
    return false;
  }
}

/** Places the devices that have no header or, with `doubtsHeaders`, all of them. */
function* placeByRecords(
  volumes: Volumes,
  context: RescueContext,
  doubtsHeaders: boolean,
): Steps<void> {
  const { members } = volumes;
  const isPlaced = (device: FailingDevice): boolean =>
    [...members.values()].some((member) => member.device === device);
  const open = new Set(context.devices.filter((device) => doubtsHeaders || !isPlaced(device)));
  const firstNodes = new Map<FailingDevice, number>();
  const samples = new Map<number, Element[]>();
  const settled = new Set(doubtsHeaders ? [] : members.keys());

  function* place(volume: number): Steps<void> {
    settled.add(volume);
    const records = samples.get(volume)!.sort((a, b) => a.data_len - b.data_len);
    const hints = [...[...members.values()].map(({ start }) => start), ...USUAL_STARTS];
    for (const isThorough of [false, true]) {
      for (const device of open) {
        const starts = isThorough ? allStarts(device, firstNodes.get(device)) : hints;
        for (const start of starts) {
          const holds = (record: Element): boolean => !!dataOn({ device, start }, record);
          if (isThorough && !records.slice(0, 4).some(holds)) yield;
          else if (records.filter(holds).length * 3 > records.length) {
            for (const [id, old] of members) if (old.device === device) members.delete(id);
            members.set(volume, { device, start });
            return void open.delete(device);
          }
        }
      }
    }
  }

  for (const device of context.devices) {
    for (const { offset, bytes } of open.size > 0 ? device.windows() : []) {
      // The volume may lie anywhere on a disk that has lost its partition table.
      for (const node of nodesIn(bytes, SECTOR_BYTES)) {
        if (!firstNodes.has(device)) firstNodes.set(device, offset + node.at);
        for (const record of isLeaf(node) ? elementsOf(node).filter((_, i) => i % 8 === 0) : []) {
          const volume = volumeOf(record.data_offset);
          if (settled.has(volume) || !looksLikeRecord(record)) continue;
          const list = samples.get(volume) ?? samples.set(volume, []).get(volume)!;
          if (list.push(allocate(Element, record)) === SAMPLES) yield* place(volume);
        }
      }
      if (open.size === 0) break;
      yield;
    }
  }
  for (const volume of samples.keys()) if (!settled.has(volume)) yield* place(volume);
  // A volume that holds only nodes is most likely laid out as the others are.
  const [model] = members.values();
  for (const device of model ? context.devices.filter((device) => !isPlaced(device)) : []) {
    let id = 0;
    while (members.has(id)) id++;
    members.set(id, { device, start: model.start });
  }
}

/** Where the buffers could start, the likeliest first: a zone begins at the start of a big-block. */
function* allStarts(device: FailingDevice, firstNode: number | undefined): Generator<number> {
  if (firstNode === undefined) {
    for (let at = 0; at < Math.min(device.size, SEARCH_BYTES); at += BUFFER_BYTES) yield at;
    return;
  }
  for (const step of [BIG_BLOCK_BYTES, NODE_BYTES]) {
    for (let at = firstNode; at >= Math.max(0, firstNode - SEARCH_BYTES); at -= step) yield at;
  }
}
