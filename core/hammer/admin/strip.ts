/** `hammer strip`: makes a file system unmountable and unrecoverable by erasing its metadata. */
import { equalBytes } from "../../codec/struct.ts";
import { isZero } from "../../codec/wasm.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { encodeName } from "../../fs/names.ts";
import { roundUp } from "../../base/size.ts";
import { nodeSeal } from "../ondisk/crc.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  BUFFER_BYTES,
  Node,
  shapeProblem,
  Version,
  VolumeHeader,
  Zone,
} from "../ondisk/layout.ts";
import { bufferBytes, Media, type Member, readHeader, usableBytes } from "../ondisk/media.ts";

const ERASED_ZONES: readonly number[] = [Zone.BTREE, Zone.META, Zone.UNDO];
/** After this many free big-blocks of zeros in a row, the rest of a volume was never used. */
const MAX_BLANK_RUN = 1024;

/** Callbacks that follow the progress of `stripHammer`. */
export interface StripListener {
  /** Called after a big-block has been erased, with its zone offset. */
  onBlock?: (offset: bigint) => void;
  /** Called after a device's volume header has been overwritten. */
  onHeader?: (device: BlockDevice) => void;
}

/** Zeroes the nodes, the metadata and the FIFO, and then each device's header, whatever it is. */
export function stripVolumes(devices: readonly BlockDevice[], listener: StripListener): void {
  const locked = devices.find((device) => device.readOnly);
  if (locked) throw new FsError("EROFS", `${locked.name} is read-only`);
  const volumes = devices.flatMap((device) => {
    const header = readHeader(device);
    const isPlaced = header && header.vol_buf_beg >= VolumeHeader.SIZE && bufferBytes(header) > 0;
    return isPlaced && header.vol_buf_end <= device.size ? [{ device, header }] : [];
  });
  const fsid = volumes.find(({ header }) => header.vol_no === 0)?.header.vol_fsid;
  const stranger = fsid && volumes.find(({ header }) => !equalBytes(header.vol_fsid, fsid));
  if (stranger) {
    throw new FsError("EINVAL", `${stranger.device.name} belongs to another file system`);
  }
  if (volumes.length > 0) {
    const media = new Media(volumes);
    for (const member of media.members) stripBlocks(media, member, fsid !== undefined, listener);
    media.flush();
  }
  const mark = new Uint8Array(VolumeHeader.SIZE);
  mark.set(encodeName("STRIPPED"));
  for (const device of devices) {
    device.write(0, mark.subarray(0, device.size));
    device.flush();
    listener.onHeader?.(device);
  }
}

/** Nodes outlive their big-block, and a recovery would find them, so they are also looked for. */
function stripBlocks(
  media: Media,
  member: Member,
  hasMap: boolean,
  { onBlock }: StripListener,
): void {
  const node = blank(Node);
  let blankRun = 0;
  for (let at = 0; at < usableBytes(member); at += BIG_BLOCK_BYTES) {
    const start = member.base + at;
    const { zone, append_off } = (hasMap && entryOf(media, start)) ||
      { zone: Zone.FREE, append_off: 0 };
    let from = 0;
    if (!ERASED_ZONES.includes(zone)) {
      from = roundUp(append_off, BUFFER_BYTES);
      if (zone !== Zone.FREE) blankRun = 0;
      if (from >= BIG_BLOCK_BYTES || blankRun >= MAX_BLANK_RUN) continue;
      blankRun = isZero(media.read(start + from, node.page.bytes)) ? blankRun + 1 : 0;
      if (shapeProblem(node) || !nodeSeal.matches(Version.NEWEST, node)) continue;
    }
    media.zero(start + from, BIG_BLOCK_BYTES - from);
    onBlock?.(media.offsetOf(ERASED_ZONES.includes(zone) ? zone : Zone.BTREE, start));
  }
}

function entryOf(media: Media, start: number): { zone: number; append_off: number } | undefined {
  try {
    return media.layersOf(media.offsetOf(Zone.RAW_BUFFER, start)).layer2;
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}
