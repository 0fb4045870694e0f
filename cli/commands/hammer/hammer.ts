/** DragonFly's hammer(8), and where each of its directives is declared. */
import type { Command } from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { DIRECTIVE_OPTIONS } from "./options.ts";

const HAMMER: Command = {
  name: "hammer",
  summary: "Administer a HAMMER file system",
  description: `DragonFly's hammer utility, for images and devices. Wherever that takes a path in a
    mounted file system, this takes a location: VOLUME[:VOLUME...][/PATH]. Options may come before or
    after the directive.`,
  options: DIRECTIVE_OPTIONS,
  examples: [
    { summary: "Dump the B-Tree", command: "hammerfs hammer -f hammer.img show" },
  ],
  compatibility: differs(
    `Where the manual's default is every mount, that means every mount of hammerfs's. An option that a directive
    has no use for is refused. Every error goes to stderr, and makes the exit status 1.`,
  ),
  commandNoun: "directive",
  commandFiles: [
    { names: "info version synctid", load: () => import("./state.ts") },
    { names: "history", load: () => import("./history.ts") },
    {
      names: "version-upgrade volume-add expand volume-del volume-list volume-blkdevs",
      load: () => import("./volumes.ts"),
    },
    { names: "strip", load: () => import("./strip.ts") },
    { names: "migrate", load: () => import("./migrate.ts") },
    { names: "snap snaplo snapq snapls snaprm snapshot", load: () => import("./snapshots.ts") },
    { names: "prune prune-everything", load: () => import("./prune.ts") },
    { names: "cleanup abort-cleanup config viconfig", load: () => import("./cleanup.ts") },
    {
      names: "rebalance reblock reblock-btree reblock-inodes reblock-dirs reblock-data dedup " +
        "dedup-simulate",
      load: () => import("./upkeep.ts"),
    },
    {
      names: "pfs-status pfs-master pfs-slave pfs-update pfs-upgrade pfs-downgrade pfs-destroy",
      load: () => import("./pfs.ts"),
    },
    {
      names: "mirror-read mirror-read-stream mirror-write mirror-dump mirror-copy mirror-stream " +
        "ssh-remote",
      load: () => import("./mirror.ts"),
    },
    { names: "bstats iostats stats", load: () => import("./stats.ts") },
    { names: "show blockmap checkmap show-undo", load: () => import("./dumps.ts") },
    { names: "namekey1 namekey namekey2 namekey32 now stamp", load: () => import("./keys.ts") },
    { names: "recover", load: () => import("./recover.ts") },
  ],
};

export const COMMANDS: readonly Command[] = [HAMMER];
