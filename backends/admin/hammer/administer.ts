/** HAMMER's administration, with the host's temporary directory as its scratch space. */
import { administer as administerWith } from "../../../core/hammer/admin/admin.ts";
import type { BlockDevice } from "../../../core/device/device.ts";
import type { HammerAdmin } from "../../../core/hammer/api.ts";
import { joinPath } from "../../../core/fs/names.ts";
import type { Volume } from "../../../core/fs/volume.ts";
import { FileDevice } from "../../devices/file.ts";
import { host } from "../../host/host.ts";

export function temporaryDirectory(): string {
  return host.env("TMPDIR") || "/tmp";
}

/** An empty file that vanishes when it is closed. */
export function scratchFile(directory: string = temporaryDirectory()): BlockDevice {
  return FileDevice.stage(joinPath(directory, "dedup table"), 0);
}

/** What DragonFly's `hammer` does to a mounted file system. Throws unless the volume is HAMMER. */
export function administer(volume: Volume): HammerAdmin {
  return administerWith(volume, scratchFile);
}
