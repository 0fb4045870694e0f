/** The functions for HAMMER's administration that a mount's server can run. */
export { cleanupEach } from "./cleanup.ts";
export { readConfig, writeConfig } from "./config.ts";
export { createPfs, destroyPfs, downgradePfs, pfsStatus, updatePfs, upgradePfs } from "./pfs.ts";
export { prune, sameLocations } from "./prune.ts";
export { listSnapshots, removeLinkedSnapshot, removeSnapshots } from "./snapshots.ts";
export { fileSystemInfo, readVersion, syncTid, upgradeVersion } from "./state.ts";
export { takeDatedSnapshot, takeLinkedSnapshot, takeSnapshot } from "./take_snapshot.ts";
export { dedup, rebalance, reblock } from "./upkeep.ts";
export { addVolume, listVolumes, removeVolume } from "./volumes.ts";
