/** The functions for files and trees that a mount's server can run. */
export { compare } from "./compare.ts";
export { link, mkdir, remove } from "./edit.ts";
export { volumeInfo } from "./info.ts";
export { list } from "./list.ts";
export { readFiles } from "./read.ts";
