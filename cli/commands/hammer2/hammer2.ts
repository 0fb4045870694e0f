/** DragonFly's hammer2(8), and where each of its directives is declared. */
import type { Command } from "../../framework/command.ts";
import { DIRECTIVE_OPTIONS } from "./options.ts";

const HAMMER2: Command = {
  name: "hammer2",
  summary: "Administer a HAMMER2 file system",
  description: `DragonFly's hammer2 utility, for images and devices. Wherever that takes a path in a
    mounted file system, this takes a location: VOLUME[:VOLUME...][@PFS][/PATH]. Options may come
    before or after the directive.`,
  options: DIRECTIVE_OPTIONS,
  examples: [
    { summary: "List the PFSs", command: "hammerfs hammer2 -s disk.img pfs-list" },
    { summary: "Take a snapshot", command: "hammerfs hammer2 snapshot disk.img nightly" },
    {
      summary: "Get back the space of deleted files",
      command: "hammerfs hammer2 cleanup disk.img",
    },
  ],
  compatibility: {
    status: "differs",
    note:
      `Where the manual's default is every mount, that means every mount of hammerfs's. An option that a directive has no use for is refused. -q also silences confirmations,
      and every error goes to stderr.`,
  },
  commandNoun: "directive",
  commandFiles: [
    {
      names: "pfs-list pfs-clid pfs-fsid pfs-create pfs-delete snapshot snapshot-debug",
      load: () => import("./pfs.ts"),
    },
    {
      names: "cleanup bulkfree growfs info volume-list emergency-mode-enable " +
        "emergency-mode-disable connect disconnect status",
      load: () => import("./volume.ts"),
    },
    {
      names: "setcomp setcheck clrcheck setcrc32 setxxhash64 setsha192 stat printinode dumpchain " +
        "destroy destroy-inum",
      load: () => import("./files.ts"),
    },
    { names: "show freemap volhdr", load: () => import("./dumps.ts") },
    { names: "hash dhash", load: () => import("./hash.ts") },
    { names: "recover recover-relaxed recover-file", load: () => import("./recover.ts") },
    { names: "mountall", load: () => import("./mountall.ts") },
    { names: "pfs-sync pfs-demote pfs-promote", load: () => import("./slaves.ts") },
    { names: "service leaf shell debugspan", load: () => import("./service.ts") },
    { names: "rsainit rsaenc rsadec", load: () => import("./keys.ts") },
  ],
};

export const COMMANDS: readonly Command[] = [HAMMER2];
