/** `hammer migrate`, which copies a file system to HAMMER2. */
import { parseSize } from "../../../api/base.ts";
import { formatTid, migrate } from "../../../api/hammer.ts";
import { type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { print, printJson, progress, shown, warn } from "../../framework/output.ts";
import { directiveOption } from "./options.ts";
import { withHexTids } from "./text.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "migrate",
    summary: "Copy a file system to HAMMER2, with its PFSs and snapshots",
    description: `Each PFS becomes a PFS, named by its label or its link. Each snapshot becomes one
      named PFS.NOTE or PFS.DATE.TIME, and shares with the others what did not change. The history
      between snapshots is not carried over. The source is only read, and must not be mounted.`,
    operands: [
      { name: "SOURCE", complete: "file", summary: "The HAMMER volumes" },
      { name: "IMAGE", complete: "file", summary: "The file or device to make" },
    ],
    options: [
      { name: "size", value: "SIZE", summary: "Of the new image (default: at least the source's)" },
      { name: "compress", value: "MODE[:LEVEL]", summary: "none, autozero, lz4 (default) or zlib" },
      directiveOption("force", "Replace what IMAGE holds"),
      JSON_OPTION,
    ],
    examples: [{ summary: "To a new file", command: "hammerfs hammer migrate hammer.img new.img" }],
    compatibility: differs("An addition: DragonFly has no such directive."),
    async run({ options, operands: [source, path], access }) {
      const report = await migrate(source, path, {
        ...access,
        size: options.size === undefined ? undefined : parseSize(options.size),
        compress: options.compress,
        force: options.force,
        onProgress: progress("copied"),
      });
      for (const warning of report.warnings) warn(`warning: ${warning}`);
      if (options.json) return printJson(withHexTids(report));
      for (const { id, name, snapshots } of report.pfs) {
        print(`PFS#${id}\t${shown(`${path}@${name}`)}`);
        for (const { tid, name } of snapshots) {
          print(`    ${formatTid(tid)}\t${shown(`${path}@${name}`)}`);
        }
      }
    },
  }),
];
