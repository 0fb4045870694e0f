/**
 * Adding and removing volumes, and raising the version. Each takes effect with one commit of the
 * root volume. Until then and after it, the volume that moves is marked as in transit.
 */
import { equalBytes } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, FsError, InputError } from "../../fs/errors.ts";
import { formatSize, roundUp } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import { WatchedDevice } from "../../device/watched_device.ts";
import type { MemberVolume } from "../api.ts";
import { blockmapSeal, headerSeal } from "../ondisk/crc.ts";
import { fifoBytes } from "../ondisk/fifo.ts";
import { enterVolume, planHeader, recordBlocks } from "../engine/geometry.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key } from "../ondisk/key.ts";
import {
  BIG_BLOCK_BYTES,
  MAX_VOLUME_BYTES,
  MAX_VOLUMES,
  RECORD_ZONES,
  Version,
  volumeOf,
  Zone,
  zoneOffset,
} from "../ondisk/layout.ts";
import { type Media, type Member, readHeader } from "../ondisk/media.ts";
import { reserveFor } from "../engine/transaction.ts";
import { blocksOf, movedBytes } from "./compact.ts";
import { IN_TRANSIT, setCount, syncHeaders } from "../engine/headers.ts";
import { rebalance } from "./rebalance.ts";
import { recountFree, Relocation } from "./relocate.ts";

const EMPTYING_PASSES = 3;

export function listVolumes(inodes: Inodes): MemberVolume[] {
  return inodes.txn.media.members.map((member) => {
    const { id, device: { name }, header: { vol_buf_end: size } } = member;
    return { id, name, size, usedBlocks: countBlocks(inodes, member) };
  });
}

/** Whether a device was on its way into or out of this file system, and is no part of it now. */
export function isSpare(media: Media, device: BlockDevice): boolean {
  const header = readHeader(device);
  return header?.vol_count === IN_TRANSIT && equalBytes(header.vol_fsid, media.header.vol_fsid) &&
    !media.devices.includes(device);
}

/**
 * Adds a device as a volume. `eraser` wraps it, and also erases the signatures of its old content.
 */
export function addVolume(inodes: Inodes, device: BlockDevice, eraser: BlockDevice): MemberVolume {
  const { txn } = inodes;
  const { media } = txn;
  checkIdle(inodes);
  if (device.readOnly) throw new FsError("EROFS", `${device.name} is read-only`);
  if (readHeader(device) && !isSpare(media, device)) {
    throw new FsError("EEXIST", `${device.name} holds a HAMMER file system; erase its start first`);
  }
  let id = 1;
  while (media.member(id)) id++;
  if (id === MAX_VOLUMES) throw new InputError(`HAMMER takes at most ${MAX_VOLUMES} volumes`);
  const header = planHeader(device.size, id, { version: media.version });
  if (recordBlocks(header, {}) < 1) {
    const least = formatSize(roundUp(header.vol_buf_beg + 2 * BIG_BLOCK_BYTES, 1 << 20));
    throw new InputError(
      `${device.name} has ${formatSize(device.size)}, and a volume needs ${least}`,
    );
  }
  if (device.size >= MAX_VOLUME_BYTES) throw new InputError("a volume holds less than 4 PiB");
  header.vol_fsid = media.header.vol_fsid;
  header.vol_label = media.header.vol_label;
  header.vol_count = IN_TRANSIT;
  headerSeal.set(media.version, header);

  eraser.zero(0, header.vol_buf_beg);
  eraser.flush();
  eraser.write(0, header.page.bytes);
  eraser.flush();
  txn.changeVolumes([...media.members, { device, header }]);
  txn.force(() => {
    enterVolume(txn, media.member(id)!);
    media.header.vol_count++;
    txn.commit();
    syncHeaders(media);
  });
  return { id, name: device.name, size: header.vol_buf_end, usedBlocks: 0 };
}

export function* removeVolume(inodes: Inodes, id: number): Steps<void> {
  const { txn } = inodes;
  const { media, allocator } = txn;
  checkIdle(inodes);
  const member = removable(media, id);
  txn.commit();
  allocator.avoid(member);
  try {
    for (const zone of RECORD_ZONES) {
      const open = allocator.openStart(zone);
      if (open !== undefined && media.memberAt(open) === member) allocator.close(zone);
    }
    checkRoom(inodes, member);
    for (let pass = 0; countBlocks(inodes, member) > 0; pass++) {
      const { name } = member.device;
      if (pass === EMPTYING_PASSES) {
        throw new FsError("ENOTEMPTY", `${name} has space in use that no record owns; check it`);
      }
      // The kernel may leave a leaf without records, which no walk comes to.
      if (pass > 0) yield* rebalance(inodes, "all");
      const moves = (_zone: number, address: number): boolean => media.memberAt(address) === member;
      const work = new Relocation(inodes, {
        kind: "shrink",
        nodes: true,
        covers: () => true,
        moves,
      });
      yield* work.run([Key.FIRST, Key.LAST]);
      if (work.isStarved) {
        throw new FsError("ENOSPC", `the other volumes filled up, so ${name} stays`);
      }
    }
    txn.force(() => detach(inodes, member));
  } finally {
    allocator.avoid(undefined);
  }
  const leaving = new WatchedDevice(member.device);
  eraseHeader(leaving);
  leaving.close();
}

/** Erases a device's volume header, so that it is not taken for a volume again. */
export function eraseHeader(device: BlockDevice): void {
  const header = readHeader(device);
  if (!header) throw new CorruptionError(`${device.name} has lost its volume header`);
  device.zero(0, header.vol_bot_beg);
  device.flush();
}

/** Existing directories and CRCs keep their form, which every later version reads. */
export function upgradeVersion({ txn }: Inodes, version: number): void {
  const { media } = txn;
  if (!Number.isInteger(version) || version < Version.FIRST || version > Version.NEWEST) {
    throw new InputError(`there is no HAMMER version ${version}; use 1 to ${Version.NEWEST}`);
  }
  if (version < media.version) {
    throw new InputError(`the file system is version ${media.version}, and cannot be downgraded`);
  }
  txn.checkWritable();
  recountFree(txn);
  txn.commit();
  while (media.version < version) txn.raiseVersion();
  txn.force(() => syncHeaders(media));
}

function checkIdle({ txn }: Inodes): void {
  txn.checkWritable();
  if (txn.allocator.avoided) throw new FsError("EBUSY", "a volume is being removed");
}

export function removable(media: Media, id: number): Member {
  const member = media.member(id);
  if (!member) throw new FsError("ENOENT", `there is no volume ${id}`);
  const { name } = member.device;
  if (id === 0) throw new InputError(`${name} is the root volume, which cannot be removed`);
  for (let index = 0; index < fifoBytes(media.header) / BIG_BLOCK_BYTES; index++) {
    if (volumeOf(media.header.undoBlock(index)) !== id) continue;
    throw new InputError(`${name} holds part of the UNDO FIFO, and cannot be removed`);
  }
  return member;
}

function countBlocks(inodes: Inodes, member: Member): number {
  let count = 0;
  for (const _ of blocksOf(inodes, member)) count++;
  return count;
}

function checkRoom(inodes: Inodes, member: Member): void {
  const { allocator, media } = inodes.txn;
  // Afterwards it must still be possible to delete.
  const reserve = reserveFor(media.header.vol0_stat_bigblocks * BIG_BLOCK_BYTES);
  const bytes = new Map<number, number>();
  for (const block of blocksOf(inodes, member)) {
    const kept = block.zone === Zone.BTREE || block.zone === Zone.META ? reserve : 0;
    bytes.set(block.zone, (bytes.get(block.zone) ?? kept) + movedBytes(block));
  }
  const needed = [...bytes].reduce((sum, [zone, size]) => sum + allocator.blocksFor(zone, size), 0);
  if (needed <= allocator.freeBlocks) return;
  const [needs, has] = [needed, allocator.freeBlocks].map((n) => formatSize(n * BIG_BLOCK_BYTES));
  throw new FsError(
    "ENOSPC",
    `what ${member.device.name} holds needs ${needs}, and the other volumes have ${has} free; ` +
      "prune and reblock, or add a volume",
  );
}

function detach({ txn }: Inodes, member: Member): void {
  const { media, allocator } = txn;
  txn.commit();
  setCount(media, member, IN_TRANSIT);
  allocator.removeVolume(member);
  media.header.vol_count--;
  for (const zone of RECORD_ZONES) {
    const map = media.header.blockmap(zone);
    if (volumeOf(map.next_offset) !== member.id) continue;
    map.next_offset = zoneOffset(zone, 0, 0);
    blockmapSeal.set(media.version, map);
  }
  txn.changeVolumes(media.members.filter((other) => other !== member));
  syncHeaders(media);
}
