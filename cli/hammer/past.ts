/** What the commands that look into a file's past have in common. */
import { InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import type { Moment } from "../../core/hammer/engine/history.ts";
import { HammerVolume } from "../../core/hammer/volume.ts";
import { MiB } from "../../core/base/size.ts";
import { timeText } from "../framework/columns.ts";
import type { Images } from "../images.ts";
import type { Location } from "../location.ts";

export function hammerAt(images: Images, location: Location): HammerVolume {
  const volume = images.volume(location);
  if (volume instanceof HammerVolume) return volume;
  throw new InputError(`${location.text} is HAMMER2, and this is for HAMMER`);
}

export function momentText({ timeUs }: Moment): string {
  return timeText(BigInt(timeUs));
}

/** Part of a file, in pieces that are each good until the next. */
export function* piecesOf(
  fs: FileSystem,
  ino: number,
  offset = 0,
  length = Infinity,
): Generator<Uint8Array> {
  const end = Math.min(offset + length, fs.stat(ino).size);
  const buffer = new Uint8Array(Math.min(Math.max(end - offset, 0), MiB));
  while (offset < end) {
    const read = fs.read(ino, offset, buffer.subarray(0, end - offset));
    if (read === 0) return;
    yield buffer.subarray(0, read);
    offset += read;
  }
}
