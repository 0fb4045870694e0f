/**
 * HAMMER's mirrors, which keep a slave PFS (pseudo file system) up to date with its master, history
 * and snapshots included. Either end may lie in an image, in a mount or on another host.
 *
 * ```ts ignore
 * import { mirror } from "hammerfs/mirror";
 *
 * await mirror("disk.img/pfs/home", "backup:/srv/copy.img/home", { create: true });
 * ```
 *
 * @module
 */
export { RemoteEndError } from "../backends/mirror/child.ts";
export { mirror, type MirrorPfsOptions } from "../backends/mirror/mirror.ts";
export type { MirrorEvent, NewSlaveOptions, TransferOptions } from "../backends/mirror/options.ts";
export type { SshOptions } from "../backends/mirror/remote.ts";
export { parseSshRequest, type SshRequest } from "../backends/mirror/ssh_request.ts";
export {
  type MirrorOutput,
  receiveMirror,
  type ReceiveMirrorOptions,
  sendMirror,
  type SendMirrorOptions,
} from "../backends/mirror/streams.ts";
export {
  mirrorDump,
  type MirrorFrame,
  type MirrorKey,
  type MirrorOptions,
  type MirrorReport,
  MirrorStreamError,
} from "../core/hammer/mirror/streams.ts";
