/** The functions for extracting that a mount's server can run. */
export { extract, extractTar } from "./extract.ts";
