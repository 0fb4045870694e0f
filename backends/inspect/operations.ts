/** The functions for looking into the medium and its history that a mount's server can run. */
export * from "./dumps.ts";
export { dumpHistory, fileHistories } from "./history.ts";
export { identifyImage } from "./identify.ts";
export { listVersions, retrieveVersions } from "./undo/undo.ts";
