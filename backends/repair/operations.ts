/** The functions for checking and mending that a mount's server can run. */
export { checkImage } from "./check.ts";
export { repairImage } from "./repair.ts";
