/**
 * The volumes of one file system, and the translation of zone offsets.
 *
 * A zone offset does not fit a number, so in memory the volumes' buffer areas are laid end to end,
 * each from a big-block boundary. A position there is an *address*. It is never stored.
 */
import { equalBytes, Page } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, InputError, UnsupportedError } from "../../fs/errors.ts";
import { MediaState } from "../../fs/media_state.ts";
import { decodeTerminated } from "../../fs/names.ts";
import { formatSize, roundDown, roundUp } from "../../base/size.ts";
import { WatchedDevice } from "../../device/watched_device.ts";
import { blockIndex, spanIndex } from "./blockmap.ts";
import { HammerCounters } from "./counters.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  BUFFER_BYTES,
  Element,
  hex64,
  LARGE_BLOCK_BYTES,
  Layer1,
  Layer2,
  MAX_FIFO_BLOCKS,
  MAX_VOLUME_BYTES,
  MAX_VOLUMES,
  offsetInVolume,
  TWO_32,
  UNAVAILABLE,
  Version,
  VOLUME_SIGNATURE,
  VolumeHeader,
  volumeOf,
  Zone,
  zoneOf,
  zoneOffset,
} from "./layout.ts";

/** A device with the volume header that it has, or is to get. */
export interface HeadedDevice {
  device: BlockDevice;
  readonly header: VolumeHeader;
}

/** One volume of a file system. */
export interface Member extends HeadedDevice {
  readonly id: number;
  /** The address of its first buffer. */
  readonly base: number;
}

/** The size of a volume's buffer area. */
export function bufferBytes(header: VolumeHeader): number {
  return header.vol_buf_end - header.vol_buf_beg;
}

/** Where a volume's last whole big-block ends. */
export function usableBytes({ header }: Pick<Member, "header">): number {
  return roundDown(bufferBytes(header), BIG_BLOCK_BYTES);
}

export class Media extends MediaState {
  /** In order of their numbers, which may have gaps. The first is the root volume. */
  members: readonly Member[] = [];
  /** The volumes' devices as they were given. A member's `device` may be a wrapper around one. */
  devices: readonly BlockDevice[] = [];
  /** The root volume's header. */
  readonly header: VolumeHeader;
  readonly counters: HammerCounters = new HammerCounters();
  #byId: (Member | undefined)[] = [];
  /** Devices that were given with the volumes but are no part of them. They are only closed. */
  readonly #spares: readonly BlockDevice[];
  #isFlushDeferred = false;

  constructor(volumes: readonly HeadedDevice[], spares: readonly BlockDevice[] = []) {
    super();
    this.setMembers(volumes);
    this.header = this.members[0].header;
    this.#spares = spares;
  }

  /** Replaces the set of volumes, which changes every address. The root volume must stay. */
  setMembers(volumes: readonly HeadedDevice[]): void {
    let end = 0;
    const members = volumes.toSorted((a, b) => a.header.vol_no - b.header.vol_no)
      .map(({ device, header }) => {
        const base = end;
        end += roundUp(bufferBytes(header), BIG_BLOCK_BYTES);
        return { id: header.vol_no, device, header, base };
      });
    if (!Number.isSafeInteger(end)) throw new UnsupportedError("the volumes total 8 PiB or more");
    this.members = members;
    this.devices = members.map(({ device }) => device);
    this.#byId = [];
    for (const member of members) this.#byId[member.id] = member;
  }

  get root(): BlockDevice {
    return this.members[0].device;
  }

  get version(): number {
    return this.header.vol_version;
  }

  member(id: number): Member | undefined {
    return this.#byId[id];
  }

  memberAt(address: number): Member {
    let index = this.members.length - 1;
    while (this.members[index].base > address) index--;
    return this.members[index];
  }

  /** The address of `length` bytes at the zone offset in `view`, which must be in `zone`. */
  load(view: DataView, at: number, zone: number, length: number): number {
    const high = view.getUint32(at + 4, true);
    const member = this.#byId[(high >>> 20) & 0xff];
    const offset = (high & 0xf_ffff) * TWO_32 + view.getUint32(at, true);
    if (high >>> 28 === zone && member && offset + length <= bufferBytes(member.header)) {
      return member.base + offset;
    }
    throw new CorruptionError(`${hex64(view.getBigUint64(at, true))} is no offset in zone ${zone}`);
  }

  /** The reverse of `load`. */
  store(view: DataView, at: number, zone: number, address: number): void {
    const { id, base } = this.memberAt(address);
    view.setUint32(at, (address - base) % TWO_32, true);
    view.setUint32(at + 4, zone << 28 | id << 20 | Math.floor((address - base) / TWO_32), true);
  }

  /** The address of `length` bytes at an offset in any zone from 2 up, the FIFO's included. */
  addressOf(offset: bigint, length = 1): number {
    let [direct, within] = [offset, offsetInVolume(offset)];
    if (zoneOf(offset) === Zone.UNDO) {
      const index = Math.floor(within / BIG_BLOCK_BYTES);
      direct = index < MAX_FIFO_BLOCKS ? this.header.undoBlock(index) : UNAVAILABLE;
      within = offsetInVolume(direct) + within % BIG_BLOCK_BYTES;
    }
    const member = zoneOf(direct) >= Zone.RAW_BUFFER && this.#byId[volumeOf(direct)];
    if (member && within + length <= bufferBytes(member.header)) return member.base + within;
    throw new CorruptionError(`the offset ${hex64(offset)} lies outside the volumes`);
  }

  offsetOf(zone: number, address: number): bigint {
    const { id, base } = this.memberAt(address);
    return zoneOffset(zone, id, address - base);
  }

  /** The address of the `Layer1` entry for a place in a volume. */
  layer1Address(volume: number, offset: number): number {
    const table = this.addressOf(this.header.blockmap(Zone.FREEMAP).phys_offset, BIG_BLOCK_BYTES);
    return table + spanIndex(volume, offset) * Layer1.SIZE;
  }

  /** The address of the `Layer2` entry for a place in a volume, given its `Layer1` entry. */
  layer2Address(layer1: Layer1, offset: number): number {
    return this.addressOf(layer1.phys_offset, BIG_BLOCK_BYTES) + blockIndex(offset) * Layer2.SIZE;
  }

  /** The bytes at a zone offset, straight from the device and not verified. */
  readAt(offset: bigint, length: number): Page {
    return new Page(this.read(this.addressOf(offset, length), new Uint8Array(length)));
  }

  /** The blockmap's entries for a zone offset, straight from the device and not verified. */
  layersOf(offset: bigint): { layer1: Layer1; layer2: Layer2 } {
    const address = this.addressOf(offset);
    const { id, base } = this.memberAt(address);
    const [layer1, layer2] = [blank(Layer1), blank(Layer2)];
    this.read(this.layer1Address(id, address - base), layer1.page.bytes);
    this.read(this.layer2Address(layer1, address - base), layer2.page.bytes);
    return { layer1, layer2 };
  }

  read(address: number, into: Uint8Array): Uint8Array {
    const { device, header, base } = this.memberAt(address);
    try {
      device.read(header.vol_buf_beg + address - base, into);
    } catch (cause) {
      throw this.failed(cause, device);
    }
    this.counters.diskRead += into.length;
    return into;
  }

  write(address: number, bytes: Uint8Array): void {
    const { device, header, base } = this.memberAt(address);
    this.#change(device, () => device.write(header.vol_buf_beg + address - base, bytes));
    this.counters.diskWrite += bytes.length;
  }

  zero(address: number, length: number): void {
    const { device, header, base } = this.memberAt(address);
    this.#change(device, () => device.zero(header.vol_buf_beg + address - base, length));
  }

  /** Writes part of a volume's header, from `bytes` if they are not those in memory. */
  writeHeader(member: Member, start: number, end: number, bytes = member.header.page.bytes): void {
    this.#change(member.device, () => member.device.write(start, bytes.subarray(start, end)));
    this.counters.diskWrite += end - start;
  }

  flush(): void {
    this.#isFlushDeferred = false;
    for (const { device } of this.members) this.#change(device, () => device.flush());
  }

  /** Makes the next write wait for a flush, which orders it after all earlier ones. */
  deferFlush(): void {
    this.#isFlushDeferred = true;
  }

  flushIfDeferred(): void {
    if (this.#isFlushDeferred) this.flush();
  }

  close(): void {
    this.closeDevices([...this.devices, ...this.#spares]);
  }

  #change(device: BlockDevice, transfer: () => void): void {
    this.checkSound();
    this.flushIfDeferred();
    try {
      transfer();
    } catch (cause) {
      throw this.failed(cause, device);
    }
  }
}

/** The zone of a record's data. Early versions of newfs_hammer put an inode in that of small data. */
export function dataZone({ page, at }: Element): number {
  return page.bytes[at + Element.OFFSET.data_offset + 7] >> 4;
}

/** The address of a record's data. Throws unless data can lie there. */
export function dataAddress(media: Media, record: Element): number {
  const [zone, length] = [dataZone(record), record.data_len];
  if (zone < Zone.META || zone > Zone.SMALL_DATA) {
    throw new CorruptionError(`a record has its data in zone ${zone}`);
  }
  const at = record.at + Element.OFFSET.data_offset;
  const address = media.load(record.page.view, at, zone, length);
  const limit = zone === Zone.LARGE_DATA
    ? LARGE_BLOCK_BYTES
    : BUFFER_BYTES - address % BUFFER_BYTES;
  if (length > 0 && length <= limit) return address;
  throw new CorruptionError(`a record cannot have ${length} bytes of data here`, address);
}

/** A device's header, if it bears HAMMER's signature. Nothing else of it is verified. */
export function readHeader(device: BlockDevice): VolumeHeader | undefined {
  const header = blank(VolumeHeader);
  const bytes = header.page.bytes.subarray(0, Math.min(device.size, VolumeHeader.SIZE));
  new WatchedDevice(device).read(0, bytes);
  return header.vol_signature === VOLUME_SIGNATURE ? header : undefined;
}

/** Puts the volumes of one file system in order, as they are: a dirty one is not rolled back. */
export function assemble(devices: readonly BlockDevice[]): Media {
  const volumes = devices.map((device) => ({ device, header: checkedHeader(device) }))
    .sort((a, b) => a.header.vol_no - b.header.vol_no);
  const [{ device: first, header: root }] = volumes;
  volumes.forEach(({ device, header }, i) => {
    if (!equalBytes(header.vol_fsid, root.vol_fsid)) {
      throw new InputError(`${device.name} and ${first.name} belong to different file systems`);
    }
    if (header.vol_no === volumes[i - 1]?.header.vol_no) {
      const twin = volumes[i - 1].device.name;
      throw new InputError(`${twin} and ${device.name} are both volume ${header.vol_no}`);
    }
  });
  const label = `'${decodeTerminated(root.vol_label)}'`;
  if (root.vol_no !== 0 || volumes.length < root.vol_count) {
    const missing = root.vol_no === 0 ? firstMissing(new Media(volumes)) : 0;
    throw new InputError(
      `${first.name}: volume ${missing} of ${label} is missing; ` +
        `name all ${root.vol_count} volumes, joined by colons`,
    );
  }
  if (volumes.length === root.vol_count) return new Media(volumes);
  // A count of 0 marks a volume that was being added or removed when the system stopped.
  const spares = volumes.filter(({ header }) => header.vol_no > 0 && header.vol_count === 0);
  if (volumes.length - spares.length !== root.vol_count) {
    throw new InputError(`${label} has ${root.vol_count} volumes, not ${volumes.length}`);
  }
  const members = volumes.filter((one) => !spares.includes(one));
  return new Media(members, spares.map(({ device }) => device));
}

/** Removing a volume leaves a gap in the numbers, and only the blockmap knows which are in use. */
function firstMissing(media: Media): number {
  const absent = Array.from({ length: MAX_VOLUMES }, (_, id) => id)
    .filter((id) => !media.member(id));
  const layer1 = blank(Layer1);
  return absent.find((id) => {
    media.read(media.layer1Address(id, 0), layer1.page.bytes);
    return layer1.phys_offset !== UNAVAILABLE;
  }) ?? absent[0];
}

function checkedHeader(device: BlockDevice): VolumeHeader {
  const header = readHeader(device);
  if (!header) throw new InputError(`${device.name} is not a HAMMER volume`);
  const { vol_version: version, vol_no: id, vol_buf_beg: start, vol_buf_end: end } = header;
  if (device.size < Math.max(end, BUFFER_BYTES)) {
    const [has, needs] = [device.size, Math.max(end, BUFFER_BYTES)].map(formatSize);
    throw new InputError(`${device.name} is truncated: it has ${has} of ${needs}`);
  }
  if (version < Version.FIRST || version > Version.NEWEST) {
    throw new UnsupportedError(`${device.name} is HAMMER version ${version}; 1 to 7 are known`);
  }
  const isPlaced = start >= VolumeHeader.SIZE && start < end && end - start <= MAX_VOLUME_BYTES;
  if (isPlaced && id >= 0 && id < MAX_VOLUMES && header.vol_rootvol === 0) return header;
  throw new CorruptionError(`${device.name}: the volume header is damaged`);
}
