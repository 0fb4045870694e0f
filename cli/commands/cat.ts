import { readFiles } from "../../api/files.ts";
import { type Command, command, HEADER_OPTION } from "../framework/command.ts";
import { write } from "../framework/output.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "cat",
    summary: "Print files from an image",
    operands: [{ name: "LOCATION", repeats: true, complete: "file", summary: "A file" }],
    options: [HEADER_OPTION],
    examples: [{ summary: "Print a file", command: "hammerfs cat disk.img/etc/motd" }],
    run: ({ operands, access }) => readFiles(operands, { ...access, onData: write }),
  }),
];
