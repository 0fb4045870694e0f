/** `hammer strip`, which destroys a file system. */
import { InputError } from "../../../api/base.ts";
import { formatTid, strip } from "../../../api/hammer.ts";
import { type Command, command } from "../../framework/command.ts";
import { differs, verbose } from "../../framework/directives.ts";
import { confirm } from "../../framework/input.ts";
import { print, shown } from "../../framework/output.ts";
import { countDown } from "./countdown.ts";
import { directiveOption, VOLUMES } from "./options.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "strip",
    summary: "Destroy a file system's headers and metadata",
    description:
      `Afterwards it can be neither mounted nor recovered. The bytes of the files are still
      on the volumes, so this is no secure erase. It asks on stdin.`,
    options: [
      VOLUMES,
      verbose("Give each big-block's zone and volume"),
      directiveOption("yes", "Has no effect here, as on DragonFly"),
    ],
    examples: [{ summary: "From a script", command: "yes | hammerfs hammer -f hammer.img strip" }],
    compatibility: differs(
      `It also zeroes the UNDO FIFO, and old nodes in free space. It refuses HAMMER2, and counts down
      only on a terminal.`,
    ),
    run({ options, access }) {
      if (options.volumes === undefined) throw new InputError("strip needs -f VOLUME[:VOLUME...]");
      return strip(options.volumes, {
        ...access,
        confirm: ask,
        onBlock({ offset, zone, volume }): void {
          const details = options.verbose ? ` zone=${zone} vol=${volume}` : "";
          print(`Stripped big-block ${formatTid(offset).slice(2)}${details}`);
        },
        onHeader: (name) => print(`Stripped volume header ${shown(name)}`),
      });
    },
  }),
];

/** Without a label the devices may hold something else, so it asks twice. */
async function ask(label: string | undefined): Promise<boolean> {
  const isKnown = label !== undefined;
  const name = isKnown ? `HAMMER filesystem (${shown(label)})` : "devices";
  const doubt = isKnown ? "" : ", but devices may not be HAMMER filesystem volumes";
  print(`You have requested that ${name} be stripped${doubt}`);
  if (!await confirm("Do you really want to do this?")) return false;
  if (!isKnown && !await confirm("Are you absolutely sure you want to do this?")) return false;
  await countDown(`Stripping ${name}`);
  return true;
}
