/**
 * Looks into the medium and its history.
 *
 * @module
 */
export { inodeFieldTexts } from "../backends/inspect/hammer2/fields.ts";
/** Numbers, times and names, written the way DragonFly's tools write them. */
export * as dragonflyText from "../backends/inspect/text.ts";
export type { InodeRecord } from "../core/hammer2/inspect/records.ts";
