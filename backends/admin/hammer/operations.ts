/** The functions for HAMMER's administration that a mount's server can run. */
export {};
