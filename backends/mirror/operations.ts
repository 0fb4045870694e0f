/** The functions for mirroring that a mount's server can run. */
export { receiveForCaller, sendForCaller } from "./ends.ts";
