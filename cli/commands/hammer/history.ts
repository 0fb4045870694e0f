/** The directive that lists the changes to a file. */
import { dumpHistory, fileHistories } from "../../../api/inspect.ts";
import { type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { printJson } from "../../framework/output.ts";
import { idText, toStdout } from "../inspect_shared.ts";
import { differs, verbose } from "../../framework/directives.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "history",
    suffix: "offset",
    summary: "List the transactions that changed a file",
    description: `Lists the changes to the inode or, given an offset, to the block that holds that
      byte. For a directory, the offset is the key of an entry. history@OFFSET[,LENGTH] gives one
      offset for all files, and PATH@OFFSET[,LENGTH] one for that file. 'dirty' marks a file with
      changes that are not committed. For a file that was deleted or replaced, use undo.`,
    operands: [{
      name: "LOCATION[@OFFSET[,LENGTH]]",
      repeats: true,
      complete: "file",
      summary: "A file or directory",
    }],
    options: [
      { name: "offset", value: "OFFSET[,LENGTH]", summary: "The same as history@OFFSET[,LENGTH]" },
      verbose("With an offset: show LENGTH bytes of each version (default: 32)"),
      JSON_OPTION,
    ],
    examples: [
      { summary: "Of the root directory", command: "hammerfs hammer history hammer.img/" },
      {
        summary: "With the first 16 bytes of each version",
        command: "hammerfs hammer -v history@0,16 hammer.img/etc/motd",
      },
    ],
    compatibility: differs("An error goes to stderr, and makes the exit status 1."),
    async run({ operands, options, access }) {
      const wanted = { ...access, range: options.offset, withData: options.verbose > 0 };
      if (!options.json) return await dumpHistory(operands, { ...wanted, ...toStdout() });
      printJson((await fileHistories(operands, wanted)).map((file) => ({
        ...file,
        objectId: idText(file.objectId),
        history: file.history.map(({ tid, timeUs, data }) => ({
          tid: idText(tid),
          timeUs,
          data: data?.toHex(),
        })),
      })));
    },
  }),
];
