/** The directives that hash names. */
import { hammer2NameCheck, hammer2NameKey } from "../../../api/inspect.ts";
import { hex } from "../../framework/columns.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { print, printJson, shown } from "../../framework/output.ts";
import { WORKS } from "../../framework/directives.ts";

const NAMES: Operand = { name: "NAME", optional: true, repeats: true, summary: "A file name" };

export const COMMANDS: readonly Command[] = [
  command({
    name: "hash",
    summary: "Print the key that a directory files each name under",
    operands: [NAMES],
    options: [JSON_OPTION],
    examples: [{ summary: "Of two names", command: "hammerfs hammer2 hash motd passwd" }],
    compatibility: WORKS,
    run: (call) => printHashes(call, hammer2NameKey),
  }),
  command({
    name: "dhash",
    summary: "Print the check code of the block that would hold each long name",
    operands: [NAMES],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer2 dhash motd" }],
    compatibility: WORKS,
    run: (call) => printHashes(call, hammer2NameCheck),
  }),
];

function printHashes(
  { operands, options }: CallOf<{ json: boolean }>,
  hashOf: (name: string) => bigint,
): void {
  const rows = operands.map((name) => ({ name, hash: hex(hashOf(name)) }));
  if (options.json) printJson(rows);
  else for (const { name, hash } of rows) print(`${hash} ${shown(name)}`);
}
