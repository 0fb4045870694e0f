/**
 * Files and trees by their locations, in an image or in a mount.
 *
 * @module
 */
export { readFiles, type ReadFilesOptions } from "../backends/files/read.ts";
