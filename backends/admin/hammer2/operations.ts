/** The functions for HAMMER2's administration that a mount's server can run. */
export {};
