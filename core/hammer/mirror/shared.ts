/**
 * Reads a file system that another process may be writing, without locking that process out.
 *
 * A writer overwrites nothing that a commit uses until it has logged it in the UNDO FIFO, and it
 * ends by changing the header. So whatever was read while both stayed the same belongs to one
 * commit.
 */
import { equalBytes } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, FsError, HammerfsError } from "../../fs/errors.ts";
import { FifoReader } from "../ondisk/fifo.ts";
import { openHammer } from "../format.ts";
import { FIRST_TID, type VolumeHeader } from "../ondisk/layout.ts";
import { assemble, readHeader } from "../ondisk/media.ts";
import type { HammerVolume } from "../volume.ts";
import type { Clock } from "./link.ts";

const MAX_ATTEMPTS = 2000;
const RETRY_MS = 3;

/** What changes on the medium whenever a writer has changed anything. */
interface Stamp {
  header: VolumeHeader | undefined;
  /** Where the FIFO's active records end, or why that is not known. */
  logEnd: number | string;
}

export class SharedReader {
  readonly #openDevices: () => BlockDevice[];
  readonly #clock: Clock;
  #open: { devices: BlockDevice[]; stamp: Stamp; volume?: HammerVolume } | undefined;

  /** `openDevices` opens them for reading, afresh each time. */
  constructor(openDevices: () => BlockDevice[], clock: Clock) {
    this.#openDevices = openDevices;
    this.#clock = clock;
  }

  /** Runs `action` until it has seen one commit throughout. */
  async read<T>(action: (volume: HammerVolume) => T): Promise<T> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const devices = this.#open?.devices ?? this.#openDevices();
      const open = this.#open ??= { devices, stamp: stampOf(devices) };
      try {
        const result = action(open.volume ??= openCommitted(devices, open.stamp));
        if (isSame(open.stamp, stampOf(devices))) return result;
      } catch (error) {
        if (isSame(open.stamp, stampOf(devices))) throw error;
      }
      this.close();
      if (attempt > 0) await this.#clock.sleep(RETRY_MS);
    }
    throw new FsError("EBUSY", "the file system changes too often to be read from outside");
  }

  close(): void {
    for (const device of this.#open?.devices ?? []) device.close();
    this.#open = undefined;
  }
}

function openCommitted(devices: BlockDevice[], { header }: Stamp): HammerVolume {
  const volume = openHammer(devices, { readOnly: true });
  // REDO records replayed in memory got a TID that their writer will use for something else.
  const { txn } = volume.inodes;
  if (!header) throw new CorruptionError("the volume header cannot be read");
  const stored = header.vol0_next_tid;
  if (stored > FIRST_TID && txn.lastTid > stored) txn.lastTid = stored;
  return volume;
}

/** The FIFO is read first: a writer may empty it, but not without changing the header. */
function stampOf(devices: BlockDevice[]): Stamp {
  try {
    const media = assemble(devices);
    const logEnd = new FifoReader(media).activeRange().next;
    const header = readHeader(media.root);
    return { header, logEnd: isSameHeader(header, media.header) ? logEnd : NaN };
  } catch (error) {
    if (!(error instanceof HammerfsError)) throw error;
    return { header: readHeader(devices[0]), logEnd: error.message };
  }
}

function isSame(a: Stamp, b: Stamp): boolean {
  return a.logEnd === b.logEnd && isSameHeader(a.header, b.header);
}

function isSameHeader(a: VolumeHeader | undefined, b: VolumeHeader | undefined): boolean {
  return a && b ? equalBytes(a.page.bytes, b.page.bytes) : a === b;
}
