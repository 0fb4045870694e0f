/**
 * Looks into the medium and its history: the earlier versions of files on HAMMER, and dumps of both
 * formats' structures in the text of DragonFly's tools or as JSON.
 *
 * ```ts ignore
 * import { listVersions, retrieveVersions } from "hammerfs/inspect";
 *
 * const [{ versions }] = await listVersions(["hammer.img/etc/motd"]);
 * await retrieveVersions(["hammer.img/etc/motd"], { from: versions[0].tid, output: "motd.first" });
 * ```
 *
 * @module
 */
export * from "../backends/inspect/dumps.ts";
export { inodeFieldTexts } from "../backends/inspect/hammer2/fields.ts";
export * from "../backends/inspect/history.ts";
export * from "../backends/inspect/identify.ts";
export * from "../backends/inspect/name_keys.ts";
export type * from "../backends/inspect/options.ts";
/** Numbers, times and names, written the way DragonFly's tools write them. */
export * as dragonflyText from "../backends/inspect/text.ts";
export type * from "../backends/inspect/undo/options.ts";
export * from "../backends/inspect/undo/undo.ts";
export type { BlockrefRecord, InodeRecord } from "../core/hammer2/inspect/records.ts";
