/** DragonFly's `fstyp`. */
import { identifyImage } from "../../api/inspect.ts";
import { type Command, command, JSON_OPTION } from "../framework/command.ts";
import { print, printJson, shown } from "../framework/output.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "fstyp",
    summary: "Tell which file system a device holds",
    description: `Prints 'hammer' or 'hammer2', or exits with 1. It reads only the volume headers,
    unless it is asked for a HAMMER2 label.

    The label ends with '_' and the name of the root volume. HAMMER2's is the PFS named after '@';
    without one it is BOOT for a volume whose name ends in 'a', ROOT for 'd', and otherwise DATA. If
    there is no such PFS, it is the super-root's name.`,
    operands: [{ name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...][@PFS]" }],
    options: [
      { name: "label", short: "l", summary: "Print the label too" },
      {
        name: "any-file",
        short: "s",
        summary: "Also read what is not a file or a disk, like a pipe",
      },
      {
        name: "unmountable",
        short: "u",
        summary: "Also accept only some of the volumes, and add '(partial)' to the type",
      },
      JSON_OPTION,
    ],
    examples: [{ summary: "The type and the label", command: "hammerfs fstyp -l disk.img" }],
    compatibility: {
      status: "differs",
      note:
        `It knows only the two HAMMER formats. A HAMMER2 label needs all the volumes, and is left
      out if it cannot be read.`,
    },
    async run({ operands: [image], options, access }) {
      const { type, partial, label } = await identifyImage(image, {
        ...access,
        label: options.label,
        allowStream: options.anyFile,
        allowPartial: options.unmountable,
      });
      if (options.json) printJson({ type, partial, label });
      else print(`${type}${partial ? "(partial)" : ""}${label ? ` ${shown(label)}` : ""}`);
    },
  }),
];
