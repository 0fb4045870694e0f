/** The functions for files and trees that a mount's server can run. */
export { readFiles } from "./read.ts";
