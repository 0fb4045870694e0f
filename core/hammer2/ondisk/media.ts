/** The volumes of one file system, joined into one address space. */
import { ClusteredDevice } from "../../device/clustered_device.ts";
import { equalBytes } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, InputError, UnsupportedError } from "../../fs/errors.ts";
import { MediaState } from "../../fs/media_state.ts";
import { roundUp } from "../../base/size.ts";
import { decodeUuid } from "../../base/uuid.ts";
import { WatchedDevice } from "../../device/watched_device.ts";
import { chooseHeader, type HeaderCopy, readHeaderCopies, slotCount } from "./header.ts";
import {
  FSTYPE_UUID,
  LEAF_SPAN,
  MAX_VOLUMES,
  SEGMENT_BYTES,
  VOLUME_ALIGN,
  type VolumeHeader,
} from "./layout.ts";

export const NO_VOLUME = 2n ** 64n - 1n;

export interface Member {
  readonly device: BlockDevice;
  readonly offset: number;
  size: number;
}

export class Media extends MediaState {
  /** In order of volume id. The first is the root volume, which holds the headers in force. */
  readonly members: readonly Member[];
  /** The same devices without the cache of small reads, for what must see the medium itself. */
  readonly uncached: readonly BlockDevice[];

  constructor(members: readonly Member[]) {
    super();
    const watched = (device: BlockDevice): BlockDevice =>
      new WatchedDevice(device, (error) => this.failure ??= error);
    this.members = members.map(({ device, offset, size }) => {
      return { device: watched(new ClusteredDevice(device)), offset, size };
    });
    this.uncached = members.map(({ device }) => watched(device));
  }

  get root(): BlockDevice {
    return this.members[0].device;
  }

  get size(): number {
    const last = this.members[this.members.length - 1];
    return last.offset + last.size;
  }

  volumeAt(offset: number): number {
    let id = this.members.length - 1;
    while (id > 0 && this.members[id].offset > offset) id--;
    return id;
  }

  read(offset: number, into: Uint8Array): void {
    const member = this.members[this.volumeAt(offset)];
    member.device.read(offset - member.offset, into);
  }

  write(offset: number, bytes: Uint8Array): void {
    const member = this.members[this.volumeAt(offset)];
    member.device.write(offset - member.offset, bytes);
  }

  zero(offset: number, length: number): void {
    const member = this.members[this.volumeAt(offset)];
    member.device.zero(offset - member.offset, length);
  }

  flush(): void {
    for (const { device } of this.members) device.flush();
  }

  close(): void {
    this.closeDevices(this.members.map(({ device }) => device));
  }
}

/** Which segments hold blocks: none of the first in each gibibyte, or of the boot and aux areas. */
export function isAllocatable(header: VolumeHeader, offset: number): boolean {
  return offset % LEAF_SPAN >= SEGMENT_BYTES && offset < header.totalBytes &&
    offset >= roundUp(header.allocator_beg, SEGMENT_BYTES);
}

/** The bytes in all allocatable segments. */
export function capacityOf(header: VolumeHeader): number {
  const start = roundUp(header.allocator_beg, SEGMENT_BYTES);
  const reserved = Math.ceil(header.totalBytes / LEAF_SPAN) - Math.ceil(start / LEAF_SPAN);
  return Math.max(0, header.totalBytes - start - reserved * SEGMENT_BYTES);
}

/** The free bytes. `allocator_free` also counts space that no block can take. */
export function freeBytesOf(header: VolumeHeader): number {
  return Math.max(0, header.allocator_free - (header.allocator_size - capacityOf(header)));
}

export interface Assembly {
  media: Media;
  /** The root volume's copy in force. */
  best: HeaderCopy;
  /** Every copy, by volume id. */
  copies: HeaderCopy[][];
}

/**
 * Puts devices, given in any order, together as one file system, or says why they are not one.
 * `slot` chooses the root volume's header in place of the newest.
 */
export function assemble(devices: readonly BlockDevice[], slot?: number): Assembly {
  const found = devices.map((device) => {
    const watched = new WatchedDevice(device);
    const all = readHeaderCopies(watched);
    let best = chooseHeader(watched, all);
    if (best.header.volu_id === 0 && slot !== undefined) best = chooseHeader(watched, all, slot);
    // Past the volume's end a device may hold anything, and only a valid header there matters.
    const slots = slotCount(best.header.volu_size);
    const copies = all.filter(({ slot, state }) => slot < slots || state === "valid");
    return { device, copies, best, header: best.header };
  }).sort((a, b) => a.header.volu_id - b.header.volu_id);

  const { header: root, device: first } = found[0];
  for (const [i, { device, header }] of found.entries()) {
    if (!equalBytes(header.fsid, root.fsid) || header.version !== root.version) {
      throw new InputError(`${device.name} and ${first.name} belong to different file systems`);
    }
    if (i > 0 && header.volu_id === found[i - 1].header.volu_id) {
      const other = found[i - 1].device.name;
      throw new InputError(`${other} and ${device.name} are both volume ${header.volu_id}`);
    }
  }
  const count = root.version >= 2 ? root.nvolumes : 1;
  const missing = Array.from({ length: count }, (_, id) => id)
    .filter((id) => !found.some(({ header }) => header.volu_id === id));
  if (missing.length > 0) {
    throw new InputError(
      `${first.name} is one of ${count} volumes, and volume ${missing.join(", ")} is missing; ` +
        "name them all, joined by colons",
    );
  }

  let offset = 0;
  const members = found.map(({ device, header }): Member => {
    offset += header.volu_size;
    return { device, offset: offset - header.volu_size, size: header.volu_size };
  });
  if (![offset, root.mirror_tid + 1, root.freemap_tid + 1].every(Number.isSafeInteger)) {
    throw new UnsupportedError(`${first.name} has a size or transaction id beyond 2^53`);
  }
  const problem = geometryProblem(root, members);
  if (problem) throw new CorruptionError(`${first.name}: the volume header ${problem}`);
  return { media: new Media(members), best: found[0].best, copies: found.map((v) => v.copies) };
}

/** What is wrong with the sizes and areas that a header states, if anything. */
export function geometryProblem(
  header: VolumeHeader,
  members: readonly Member[],
): string | undefined {
  if (decodeUuid(header.fstype) !== FSTYPE_UUID) return "has the wrong file system type";
  for (const [id, { size }] of members.entries()) {
    const unit = id === members.length - 1 ? VOLUME_ALIGN : LEAF_SPAN;
    if (size === 0 || size % unit !== 0) return `gives volume ${id} a misaligned size of ${size}`;
  }
  const many = header.version >= 2;
  const total = members.reduce((sum, { size }) => sum + size, 0);
  if (header.nvolumes !== (many ? members.length : 0)) return "has the wrong volume count";
  if (header.total_size !== (many ? total : 0)) return "has the wrong total size";
  for (let id = 0; id < MAX_VOLUMES; id++) {
    const expected = !many ? 0n : id < members.length ? BigInt(members[id].offset) : NO_VOLUME;
    if (header.volumeOffset(id) !== expected) return `has the wrong offset for volume ${id}`;
  }
  const { boot_beg, boot_end, aux_beg, aux_end, allocator_beg } = header;
  const marks = [SEGMENT_BYTES, boot_beg, boot_end, aux_beg, aux_end, allocator_beg, total];
  if (marks.some((mark, i) => i > 0 && mark < marks[i - 1])) {
    return "has boot, aux and allocator areas that overlap";
  }
  return undefined;
}
