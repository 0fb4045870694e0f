/**
 * What every other entry point builds on: errors, names, sizes, and the options with which locations
 * are opened. It also has the process's arguments and standard streams, with bytes kept exact.
 *
 * @module
 */
export { type Process, process } from "../backends/host/process.ts";
export type { AccessOptions } from "../backends/images/access.ts";
export { formatSize, parseSize } from "../core/base/size.ts";
export {
  CorruptionError,
  describeError,
  DeviceError,
  type ErrorCode,
  FsError,
  HammerfsError,
  hasCode,
  InputError,
  UnsupportedError,
} from "../core/fs/errors.ts";
export { decodeName, encodeName, escapeName, joinPath, splitPath } from "../core/fs/names.ts";
export type { FormatName } from "../core/fs/volume.ts";
export { runAsHelper } from "../backends/helper.ts";
export { nearest } from "../core/base/suggest.ts";
export { installFile, linkProgram } from "../backends/install.ts";
export { toJson } from "../core/base/json.ts";
