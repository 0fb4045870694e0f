/**
 * Programs that overwrite, truncate and sync one file each, as a script for the guest and as the
 * states that the files pass through.
 */
import { Buffer } from "node:buffer";
import { SparseDevice } from "../../backends/devices/sparse.ts";
import { PartitionDevice } from "../../core/disk/partition_device.ts";
import { createHammer } from "../../core/hammer/format.ts";
import { GiB, KiB, MiB } from "../../core/base/size.ts";
import { putMbr } from "../core/disk/tables.js";
import { seeded } from "../support/random.js";

const POOL_BYTES = 1024 * KiB;
const MAX_FILE_BYTES = 200 * KiB;

function resized(bytes, size) {
  const result = Buffer.alloc(size);
  result.set(bytes.subarray(0, size));
  return result;
}

function written(bytes, offset, data) {
  const result = resized(bytes, Math.max(bytes.length, offset + data.length));
  result.set(data, offset);
  return result;
}

export class FsyncWorkload {
  constructor(seed, { files = 4, steps = 150 } = {}) {
    const random = seeded(seed);
    /** All data comes from here. The script expects it in the file `pool`. */
    this.pool = random.bytes(POOL_BYTES);
    /** For each file its steps, each with the `content` that it leaves. */
    this.files = Array.from({ length: files }, () => {
      let step = { isSync: true, content: Buffer.alloc(0) };
      return [step, ...Array.from({ length: steps }, () => step = this.#next(random, step))];
    });
  }

  #next(random, { content }) {
    const roll = random.int(100);
    if (roll < 35) return { isSync: true, content };
    if (roll < 50) {
      const size = random.pick([0, 16 * KiB, random.int(9000), random.int(MAX_FILE_BYTES)]);
      return { size, content: resized(content, size) };
    }
    // dd counts its offsets in units of the length.
    const length = random.pick([4 * KiB, 16 * KiB, 1 + random.int(3000), 1 + random.int(70_000)]);
    const seek = random.int(Math.min(content.length + 40 * KiB, MAX_FILE_BYTES) / length);
    const skip = random.int(Math.floor(POOL_BYTES / length));
    const data = this.pool.subarray(skip * length, (skip + 1) * length);
    return { seek, skip, data, content: written(content, seek * length, data) };
  }

  /**
   * Runs the programs side by side on /mnt. Each fsync that returns is then reported by a write to
   * `reportDevice`. On a slice of the same disk, the disk's log orders it among the other writes.
   */
  script(reportDevice, syncSeconds) {
    const programs = this.files.map((steps, file) => {
      const path = `/mnt/${file}`;
      const lines = steps.map(({ isSync, size, seek, skip, data }, step) => {
        if (isSync) return `fsync ${path}; printf '%512s' 'synced ${file} ${step}' >&3`;
        if (!data) return `truncate -s ${size} ${path}`;
        const where = `bs=${data.length} count=1 skip=${skip} seek=${seek}`;
        return `dd if=pool of=${path} ${where} conv=notrunc status=none`;
      });
      return `(\n${lines.join("\n")}\n) & programs="$programs $!"`;
    });
    return [
      `exec 3>${reportDevice}`,
      `touch running ${this.files.map((_, file) => `/mnt/${file}`).join(" ")}; hammer synctid /mnt`,
      ...syncSeconds ? [`while [ -e running ]; do sync; sleep ${syncSeconds}; done &`] : [],
      ...programs,
      "for program in $programs; do wait $program; done",
      "rm running; wait",
    ].join("\n");
  }

  /**
   * The last step after which a file held `bytes`, or during which it did, since the kernel writes
   * and logs in pieces. It is -1 for a state that never existed.
   */
  lastStepWith(file, bytes) {
    const steps = this.files[file];
    return steps.findLastIndex(({ content }, step) => {
      if (content.equals(bytes)) return true;
      const { seek, data } = steps[step + 1] ?? {};
      if (!data) return false;
      const offset = seek * data.length;
      const done = data.findIndex((byte, i) => byte !== bytes[offset + i]);
      return done > 0 && written(content, offset, data.subarray(0, done)).equals(bytes);
    });
  }
}

const SLICE = { offset: 2 * MiB, length: GiB };

/** A disk whose first slice takes the reports, and whose second holds an empty HAMMER. */
export function newDisk() {
  const disk = new SparseDevice(SLICE.offset + SLICE.length);
  putMbr(disk, 0, [[0x83, 2048, 2048], [0x83, SLICE.offset / 512, SLICE.length / 512]]);
  createHammer([new PartitionDevice(disk, SLICE)], { undoSize: 64 * MiB }).commit();
  return disk;
}

/**
 * Applies a log's entries to the disk. After each that `isWanted`, yields the file system's device
 * and, for each file, the last step known to be synced.
 */
export function* crashStates(disk, entries, isWanted) {
  const synced = [];
  for (const [at, { offset, bytes, flush }] of entries.entries()) {
    if (!flush) disk.write(offset, bytes);
    const report = offset < SLICE.offset && /synced (\d+) (\d+)$/.exec(Buffer.from(bytes));
    if (report) synced[report[1]] = Number(report[2]);
    if (synced.length === 0 || !isWanted(at)) continue;
    yield { at, device: new PartitionDevice(disk, SLICE), synced };
  }
}
