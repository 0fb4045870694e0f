/** The directives that read the medium directly. */
import { InputError } from "../../../api/base.ts";
import {
  checkHammerBlockmap,
  dumpHammerBlockmap,
  dumpHammerFifo,
  dumpHammerTree,
  type HammerTreeOptions,
} from "../../../api/inspect.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type OptionValues,
} from "../../framework/command.ts";
import { differs, quiet, verbose } from "../../framework/directives.ts";
import { toStdout } from "../inspect_shared.ts";
import { parseCache } from "./cache.ts";
import { CACHE, VOLUMES } from "./options.ts";

const MODES = ["filter", "nofilter", "obfuscate", "indent"];
const AS_IT_LIES = `It reads the medium as it lies, so a file system that was not closed cleanly may
  show faults that its next opening would roll back. With --json it prints an array,
  one object on a line.`;

type DumpOptions = [
  typeof VOLUMES,
  typeof CACHE,
  ReturnType<typeof verbose>,
  ReturnType<typeof quiet>,
  typeof JSON_OPTION,
];

function dumpOptions(more: string, less = "Take back one -v"): DumpOptions {
  return [VOLUMES, CACHE, verbose(more), quiet(less), JSON_OPTION];
}

export const COMMANDS: readonly Command[] = [
  command({
    name: "show",
    summary: "Dump and verify the B-Tree",
    description: `Verifies the CRC of every node and record, the links between nodes, their
      boundaries and their mirror TIDs. A bad node or element has a B in column 1, and a bad record
      has error=. ${AS_IT_LIES}`,
    operands: [
      {
        name: "KEY",
        optional: true,
        summary: "Where to start: LOCALIZATION[:OBJECT[:TYPE[:KEY[:TID]]]] in hexadecimal, or none",
      },
      {
        name: "MODE[,MODE...]",
        optional: true,
        complete: ["filter", "nofilter", "obfuscate", "indent"],
        summary: "filter: only the nodes that may hold KEY; nofilter: all nodes; " +
          "obfuscate: no file names; indent: by depth",
      },
    ],
    options: dumpOptions(
      "Add totals; three times, configurations; four times, file data",
      "Twice: leave out what the records hold",
    ),
    examples: [
      { summary: "Everything", command: "hammerfs hammer -f hammer.img show" },
      {
        summary: "The nodes with the root directory's inode and entries",
        command: "hammerfs hammer -f hammer.img show 1:1 filter,indent",
      },
    ],
    compatibility: differs(
      `The output is the same, but damage makes it exit with 1, and names are escaped on a terminal.
      It goes on past a loop (BR), a node that cannot be read (BI), and a record with an impossible
      length or offset (error=BL, error=BO).`,
    ),
    run: (call) => dump(dumpHammerTree, call, treeOptions(call.operands)),
  }),
  command({
    name: "blockmap",
    summary: "Dump the zone and the free bytes of each big-block",
    description: `B marks a bad CRC, A an append offset out of range, and F a free count out of
      range. Deduplication can make the count negative; that is marked, but is no damage.
      ${AS_IT_LIES}`,
    options: dumpOptions("Add positions, fill and totals; twice, the entries past a volume's end"),
    examples: [{ summary: "With totals", command: "hammerfs hammer -v -f hammer.img blockmap" }],
    compatibility: differs(
      `Damage makes it exit with 1. The line 'N bad layer2' has the count for layer 2, where
      DragonFly repeats that for layer 1.`,
    ),
    run: (call) => dump(dumpHammerBlockmap, call),
  }),
  command({
    name: "checkmap",
    summary: "Verify the blockmap against what is allocated",
    description: `BZ marks a big-block in the wrong zone, and BM one with the wrong count of free
      bytes. 'hammerfs check' verifies much more. ${AS_IT_LIES}`,
    options: dumpOptions("List the correct big-blocks too, and add totals"),
    examples: [{ summary: "Verify it", command: "hammerfs hammer -f hammer.img checkmap" }],
    compatibility: differs(
      "Damage makes it exit with 1. It also reads the FIFO of versions 1 to 3, and a damaged one.",
    ),
    run: (call) => dump(checkHammerBlockmap, call),
  }),
  command({
    name: "show-undo",
    summary: "Dump the UNDO/REDO FIFO",
    description: `> marks the first record that recovery needs, and < the place of the next to be
      written. ${AS_IT_LIES}`,
    options: dumpOptions("Add totals"),
    examples: [{ summary: "Every record", command: "hammerfs hammer -f hammer.img show-undo" }],
    compatibility: differs(
      `It verifies each record, and exits with 1 if one is damaged. It also reads the FIFO of
      versions 1 to 3, where UNUSED stands for a stretch that holds no records.`,
    ),
    run: (call) => dump(dumpHammerFifo, call),
  }),
];

async function dump(
  run: typeof dumpHammerTree,
  { options, access }: CallOf<OptionValues<DumpOptions>>,
  more?: Partial<HammerTreeOptions>,
): Promise<number> {
  const { volumes, cache, json, verbose, quiet } = options;
  if (volumes === undefined) throw new InputError("this directive needs -f VOLUME[:VOLUME...]");
  const style = { json, verbosity: verbose - quiet, ...more };
  const { faults } = await run(volumes, {
    ...access,
    ...toStdout(),
    ...parseCache(cache),
    ...style,
  });
  return faults > 0 ? 1 : 0;
}

function treeOptions([key, modeList]: readonly string[]): Partial<HammerTreeOptions> {
  const modes = modeList?.split(",") ?? [];
  const unknown = modes.find((mode) => !MODES.includes(mode));
  if (unknown !== undefined) {
    throw new InputError(`show has no mode '${unknown}'; it has ${MODES.join(", ")}`);
  }
  const filter = modes.findLast((mode) => mode.endsWith("filter"));
  return {
    key: key === "none" ? undefined : key,
    scope: filter === undefined ? "onward" : filter === "filter" ? "matching" : "all",
    hideNames: modes.includes("obfuscate"),
    indent: modes.includes("indent"),
  };
}
