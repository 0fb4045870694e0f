/** The rows of the directives that keep a file system compact and fast. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const UPKEEP_DIRECTIVES: readonly Command[] = planned({
  cleanup: "Snapshot, prune, rebalance, deduplicate and reblock, as each falls due",
  "abort-cleanup": "Stop the cleanups that are running",
  config: "Print or replace the configuration of cleanup",
  viconfig: "Edit the configuration of cleanup",
  rebalance: "Even out the nodes of the B-Tree",
  reblock: "Empty the big-blocks that are partly used",
  "reblock-btree": "Reblock only the B-Tree's nodes",
  "reblock-inodes": "Reblock only inodes",
  "reblock-dirs": "Reblock only directories",
  "reblock-data": "Reblock only file data",
  dedup: "Store equal data blocks once",
  "dedup-simulate": "Estimate what dedup would save",
});
