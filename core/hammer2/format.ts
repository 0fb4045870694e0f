/** HAMMER2 as one of the formats: how a volume is made and how one is opened. */
import type { BlockDevice } from "../device/device.ts";
import { CorruptionError, InputError } from "../fs/errors.ts";
import type { FileType } from "../fs/filesystem.ts";
import { encodeName } from "../fs/names.ts";
import { roundUp } from "../base/size.ts";
import { encodeUuid } from "../base/uuid.ts";
import type { Format, FormatOptions, VolumeOptions } from "../fs/volume.ts";
import { catchUpFreemap } from "./engine/bulkfree.ts";
import { plainBytes } from "./ondisk/data_codec.ts";
import { clearHeaders, MIN_SIZE, planHeader, planMembers } from "./ondisk/geometry.ts";
import { assembleToOpen } from "./ondisk/fallback.ts";
import { hasMagic } from "./ondisk/header.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BLOCKSET_SLOTS,
  CHUNK_BYTES,
  DIRECT_BYTES,
  HEADER_SPACING,
  INLINE_NAME_BYTES,
  Inode,
  MIN_BLOCK_BYTES,
  SEGMENT_BYTES,
  VOLUME_ALIGN,
} from "./ondisk/layout.ts";
import { capacityOf, Media } from "./ondisk/media.ts";
import { parseCheck, parseCompression } from "./ondisk/modes.ts";
import { addPfs, checkPfsName, emptyPfs, newSuperRoot, readPfsList } from "./engine/pfs.ts";
import { readEmergencyMode } from "./ondisk/reserved.ts";
import { SpaceReserve } from "./engine/space_reserve.ts";
import { superRootOf, Transaction } from "./engine/transaction.ts";
import { Hammer2Volume } from "./volume.ts";

function create(devices: readonly BlockDevice[], options: FormatOptions): Hammer2Volume {
  const labels = [options.label ?? "DATA"].flat().filter((label) => label !== "LOCAL");
  const compAlgo = parseCompression(options.compress ?? "default");
  const checkAlgo = parseCheck(options.check ?? "default");
  labels.forEach(checkPfsName);
  const repeated = labels.find((label, i) => labels.indexOf(label) !== i);
  if (repeated) throw new InputError(`the label '${repeated}' is given twice`);
  if (options.uuid !== undefined) encodeUuid(options.uuid);
  const media = new Media(planMembers(devices));
  const header = planHeader(media.members, options);

  const txn = new Transaction(media, header, undefined, options);
  txn.checkWritable();
  // Only now that nothing can be refused is the old content touched.
  for (const { device } of media.members) {
    clearHeaders(device);
    device.zero(0, device === media.root ? header.aux_end : SEGMENT_BYTES);
  }
  media.flush();
  txn.writer.mirrorTid = txn.writer.modifyTid = header.mirror_tid + 1;
  txn.root = newSuperRoot(txn);
  for (const label of ["LOCAL", ...labels]) {
    addPfs(txn, label, emptyPfs(txn, label, compAlgo, checkAlgo));
  }
  return new Hammer2Volume(txn, [], { uuid: options.uuid });
}

function open(devices: readonly BlockDevice[], options: VolumeOptions): Hammer2Volume {
  const readOnly = options.readOnly || devices.some((device) => device.readOnly);
  const { media, best, copies, warnings } = assembleToOpen(devices, readOnly, options.header);
  const { header } = best;
  const txn = new Transaction(media, header, best.slot, { ...options, readOnly });
  txn.root = superRootOf(header);
  txn.emergency = readEmergencyMode(media.root);

  let newest = txn.root.modify_tid;
  try {
    const noteDamage = (error: CorruptionError): void => {
      warnings.push(`${media.root.name}: a PFS cannot be read: ${error.reason}`);
    };
    for (const { chain, inode } of readPfsList(txn, txn.root, noteDamage)) {
      newest = Math.max(newest, chain.modify_tid, inode.pfs_lsnap_tid);
    }
  } catch (error) {
    // A reader may still want to check or show what is there.
    if (!readOnly || !(error instanceof CorruptionError)) throw error;
  }
  if (readOnly) return new Hammer2Volume(txn, warnings);

  txn.writer.mirrorTid = Math.max(header.mirror_tid, header.freemap_tid, txn.root.mirror_tid) + 1;
  txn.writer.modifyTid = newest + 1;
  // The next commit overwrites the journal that a torn header depends on.
  for (const { slot, header, state } of copies[0]) {
    if (state !== "torn") continue;
    media.root.write(slot * HEADER_SPACING, header.page.bytes);
    media.root.flush();
  }
  if (txn.root.mirror_tid > header.freemap_tid) catchUpFreemap(txn);
  return new Hammer2Volume(txn, warnings);
}

function footprint(type: FileType, name: string, dataBytes: number): number {
  // Hashed indirect blocks may be only a quarter full, and each commit rewrites some.
  let bytes = Inode.SIZE + 6 * Blockref.SIZE;
  if (encodeName(name).length > INLINE_NAME_BYTES) bytes += MIN_BLOCK_BYTES;
  if (type === "directory") return bytes + CHUNK_BYTES / 4;
  if (dataBytes <= DIRECT_BYTES) return bytes;
  const blocks = Math.ceil(dataBytes / BLOCK_BYTES);
  const last = (blocks - 1) * BLOCK_BYTES;
  if (blocks > BLOCKSET_SLOTS) bytes += roundUp(blocks * Blockref.SIZE * 1.1, CHUNK_BYTES);
  return bytes + last + plainBytes(dataBytes, last);
}

function sizeFor(bytes: number): number {
  for (let size = Math.max(MIN_SIZE, roundUp(bytes, VOLUME_ALIGN));;) {
    const header = planHeader([{ offset: 0, size }], {});
    const lacking = bytes - (capacityOf(header) - new SpaceReserve(header).bytes);
    if (lacking <= 0) return size;
    size += roundUp(lacking, VOLUME_ALIGN);
  }
}

export const hammer2: Format = { create, open, recognizes: hasMagic, footprint, sizeFor };
