/** The functions for building and extracting that a mount's server can run. */
export {};
