/** The directives that read the medium directly. */
import { CorruptionError, process } from "../../../api/base.ts";
import { dumpHammer2Freemap, dumpHammer2Headers, dumpHammer2Tree } from "../../../api/inspect.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type OptionValues,
} from "../../framework/command.ts";
import { reportError } from "../../framework/output.ts";
import { toStdout } from "../inspect_shared.ts";
import { differs, quiet, verbose } from "../../framework/directives.ts";

/** What the three dumps have in common. */
const DUMP = {
  operands: [{ name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...]" }],
  options: [
    verbose("Verify data blocks too; three times, dump every copy of the volume header"),
    quiet("Print one line for each block"),
    JSON_OPTION,
  ],
  environment: [
    { name: "HAMMER2_SHOW_ALL_VOLUME_HEADERS", summary: "If not 0, dump every copy of the header" },
    { name: "HAMMER2_SHOW_TAB", summary: "The indentation of each level, 0 to 8 (default: 2)" },
    { name: "HAMMER2_SHOW_DEPTH", summary: "How many levels to dump" },
    {
      name: "HAMMER2_SHOW_MIN_MIRROR_TID",
      summary: "Leave out blocks with a lower mirror_tid than this, in hexadecimal",
    },
    { name: "HAMMER2_SHOW_MIN_MODIFY_TID", summary: "The same for modify_tid" },
  ],
  compatibility: differs(
    `The output is the same, but damage makes it exit with 1, a loop in the tree is cut short, and
    names are escaped on a terminal.`,
  ),
} as const satisfies Partial<Command>;

export const COMMANDS: readonly Command[] = [
  command({
    ...DUMP,
    name: "show",
    summary: "Dump the block tree",
    description: "Verifies each block that it reads, and goes on past damage.",
    examples: [{ summary: "One line a block", command: "hammerfs hammer2 -q show disk.img" }],
    run: (call) => dump(dumpHammer2Tree, call),
  }),
  command({
    ...DUMP,
    name: "freemap",
    summary: "Dump the freemap, with totals",
    examples: [{ summary: "Without the bitmaps", command: "hammerfs hammer2 -q freemap disk.img" }],
    run: (call) => dump(dumpHammer2Freemap, call),
  }),
  command({
    ...DUMP,
    name: "volhdr",
    summary: "Dump the header of each volume",
    examples: [{ summary: "Every copy", command: "hammerfs hammer2 -vvv volhdr disk.img" }],
    run: (call) => dump(dumpHammer2Headers, call),
  }),
];

async function dump(
  run: typeof dumpHammer2Tree,
  { operands: [image], options, access }: CallOf<OptionValues<typeof DUMP.options>>,
): Promise<void> {
  const [indent, depth] = [setting("TAB"), setting("DEPTH")].map((one) =>
    one === undefined ? undefined : Number(one)
  );
  const { faults } = await run(image, {
    ...access,
    ...toStdout(),
    json: options.json,
    verbosity: options.verbose - options.quiet,
    allHeaders: Boolean(setting("ALL_VOLUME_HEADERS")),
    indent,
    depth,
    minMirrorTid: setting("MIN_MIRROR_TID", 16),
    minModifyTid: setting("MIN_MODIFY_TID", 16),
  });
  if (faults === 0) return;
  const blocks = faults === 1 ? "1 block is" : `${faults} blocks are`;
  reportError(new CorruptionError(`${blocks} damaged; 'hammerfs check' tells more`), image);
}

/** Reads a variable as C's `strtol` does, which stops at the first stray character. */
function setting(name: string, radix?: 16): bigint | undefined {
  const text = process.env(`HAMMER2_SHOW_${name}`)?.trim();
  if (text === undefined || text.startsWith("-")) return undefined;
  const digits = /^(?:0x)?([\da-f]+)/i.exec(text)?.[1] ?? "0";
  if (radix === 16 || /^0x/i.test(text)) return BigInt(`0x${digits}`);
  return BigInt(parseInt(text, text.startsWith("0") ? 8 : 10) || 0);
}
