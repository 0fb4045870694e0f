/** The `extract` command. */
import { InputError, process } from "../../api/base.ts";
import { extract, type ExtractLocationOptions, extractTar } from "../../api/build.ts";
import { type Command, command, HEADER_OPTION } from "../framework/command.ts";
import { progress } from "../framework/output.ts";
import { allowedWorkers } from "../framework/workers.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "extract",
    summary: "Copy a tree out of an image, to a directory or a tar",
    description: "Never writes outside the target, whatever names and symlinks the image holds.",
    operands: [
      { name: "LOCATION", complete: "file", summary: "What to extract" },
      {
        name: "DIR",
        optional: true,
        complete: "directory",
        summary: "Where to, unless --tar is given",
      },
    ],
    options: [
      {
        name: "tar",
        value: "FILE",
        complete: "file",
        summary: "Write a tar to FILE (gzipped if it ends in .gz or .tgz), or - for stdout",
      },
      HEADER_OPTION,
    ],
    examples: [
      { summary: "To a directory", command: "hammerfs extract disk.img out" },
      { summary: "A part, as a tar", command: "hammerfs extract disk.img/etc --tar etc.tar" },
    ],
    async run({ operands, options: { tar }, access }): Promise<void> {
      const [location, directory] = operands;
      if (operands.length + Number(tar !== undefined) !== 2 || !(directory ?? tar)) {
        throw new InputError("extract needs either a directory or --tar FILE");
      }
      if (tar === "-" && process.isTerminal(1)) {
        throw new InputError("--tar - writes to standard output, which is a terminal");
      }
      const show = progress("Extracting");
      const how: ExtractLocationOptions = {
        ...access,
        workers: allowedWorkers(),
        onProgress: ({ bytes }) => show(bytes),
      };
      if (tar === undefined) await extract(location, directory, how);
      else await extractTar(location, { ...how, file: tar });
    },
  }),
];
