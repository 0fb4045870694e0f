/** The functions for looking into the medium and its history that a mount's server can run. */
export {};
