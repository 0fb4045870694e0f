/** Turns a crash of the model in redo_model.js into an image, for the real recovery to run on. */
import { blockmapSeal } from "../../../core/hammer/ondisk/crc.ts";
import { FifoReader } from "../../../core/hammer/ondisk/fifo.ts";
import { FifoWriter } from "../../../core/hammer/engine/fifo_writer.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { RedoFlag, VolumeHeader, Zone, zoneOffset } from "../../../core/hammer/ondisk/layout.ts";
import { assemble } from "../../../core/hammer/ondisk/media.ts";
import { roundUp } from "../../../core/base/size.ts";
import { readAll } from "../../support/workload.js";
import { BLOCK, CYCLE_END, UNDO } from "./redo_model.js";
import { put, setUp } from "./support.js";

/** The UNDO records restore bytes of the header that have not changed. */
const UNDONE_FIELD = {
  [UNDO]: VolumeHeader.OFFSET.vol_label,
  [CYCLE_END]: VolumeHeader.OFFSET.vol0_blockmap,
};
const empty = setUp().device;

/** The files are named by their indexes. */
export function imageOf({ log, first, files }) {
  const device = empty.clone();
  const volume = openHammer([device]);
  const refs = files.map(({ stored: { bytes, size } }, i) => {
    const ino = put(volume.mount(), `${i}`, bytes.subarray(0, roundUp(size, BLOCK)));
    const ref = ObjectRef.of(0, BigInt(ino));
    // The last block keeps what lies past the end.
    volume.inodes.edit(ref).data.size = size;
    return ref;
  });
  volume.commit();

  const media = assemble([device]);
  const fifo = new FifoWriter(media, new FifoReader(media).activeRange());
  const here = () => zoneOffset(Zone.UNDO, 0, fifo.range.next);
  const positions = [];
  for (const { flags, file, offset, data, target } of log) {
    positions.push(here());
    if (flags in UNDONE_FIELD) {
      const at = UNDONE_FIELD[flags];
      fifo.undo(zoneOffset(Zone.RAW_VOLUME, 0, at), media.header.slice(at, 8));
    } else if (flags === RedoFlag.SYNC) fifo.redo(flags, undefined, positions[target]);
    else fifo.redo(flags, refs[file], BigInt(offset), data);
  }
  const map = media.header.blockmap(Zone.UNDO);
  map.first_offset = map.next_offset = positions[first] ?? here();
  blockmapSeal.set(media.version, map);
  fifo.finish();
  media.header.vol_crc = 0;
  media.writeHeader(media.members[0], 0, VolumeHeader.SIZE);
  return device;
}

/** The bytes of each file after our recovery. */
export function recovered(crash) {
  const fs = openHammer([imageOf(crash)], { readOnly: true }).mount();
  return crash.files.map((_, i) => readAll(fs, fs.lookup(fs.root, `${i}`).ino));
}
