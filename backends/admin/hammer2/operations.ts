/** The functions for HAMMER2's administration that a mount's server can run. */
export * from "./files.ts";
export * from "./pfs.ts";
export { serve } from "./serve.ts";
export * from "./slaves.ts";
export * from "./volume.ts";
