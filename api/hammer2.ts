/**
 * HAMMER2's administration by location, in an image or in a mount: PFSs (pseudo file systems, the
 * separate trees of a volume), snapshots, space, storage modes and clusters.
 *
 * @module
 */
export * from "../backends/admin/hammer2/files.ts";
export * from "../backends/admin/hammer2/pfs.ts";
export * from "../backends/admin/hammer2/serve.ts";
export * from "../backends/admin/hammer2/slaves.ts";
export type { EachOptions, Located } from "../backends/admin/hammer2/targets.ts";
export * from "../backends/admin/hammer2/volume.ts";
export { initKeys } from "../backends/cluster/config.ts";
export * from "../backends/cluster/debug.ts";
export * from "../backends/cluster/rsa_filter.ts";
export type { BlockrefRecord, InodeRecord } from "../core/hammer2/inspect/records.ts";
export { parseCheck, parseCompression } from "../core/hammer2/ondisk/modes.ts";
