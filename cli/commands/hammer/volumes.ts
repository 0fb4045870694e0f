/** The directives for a file system's volumes and its version. */
import { InputError } from "../../../api/base.ts";
import {
  addVolume,
  type ListedVolume,
  listVolumes,
  removeVolume,
  upgradeVersion,
} from "../../../api/hammer.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { differs, verbose, WORKS } from "../../framework/directives.ts";
import { confirm } from "../../framework/input.ts";
import { print, printJson, shown } from "../../framework/output.ts";
import { directiveOption, FILE_SYSTEM } from "./options.ts";
import { SNAPSHOT_RECORDS_VERSION } from "./text.ts";

const DEVICE: Operand = { name: "DEVICE", complete: "file", summary: "A block device, or a file" };
const LIST_OPTIONS = [verbose("Give each volume's number"), JSON_OPTION] as const;
const NEW_FILE = "truncate -s 100m more.img";
const ADD = `${NEW_FILE} && hammerfs hammer volume-add more.img hammer.img`;

const ADDING = {
  description: `Formats the device, and so destroys what is on it. One that holds HAMMER is refused.
    From then on the file system is named by all its volumes, joined by colons, in any order.`,
  options: [
    directiveOption("force", "Take even a device with partitions, or another file system"),
    ...LIST_OPTIONS,
  ],
  compatibility: differs(
    `A regular file will do as well. Partitions, or another file system, are destroyed only with -F.
    The unused boot area and memory log of the new volume are as small as they can be.`,
  ),
} as const;

export const COMMANDS: readonly Command[] = [
  command({
    name: "version-upgrade",
    summary: "Move a file system to a later version",
    description:
      `There is no way back. History and snapshots stay as they are, and so does the layout
      of existing directories. After version 3 run cleanup, which moves the snapshots into the
      metadata; after version 7, a full reblock gives existing data the new CRC.`,
    operands: [FILE_SYSTEM, { name: "VERSION", summary: "Up to 7" }, {
      name: "force",
      optional: true,
      complete: ["force"],
      summary: "Allows a version that is not final; all seven are",
    }],
    examples: [{
      summary: "To the newest",
      command: "hammerfs hammer version-upgrade hammer.img 7",
    }],
    compatibility: WORKS,
    async run({ operands: [location, number, force = "force"], access }) {
      if (!/^\d+$/.test(number)) throw new InputError(`'${number}' is not a version; use 1 to 7`);
      if (force !== "force") {
        throw new InputError(`only 'force' may follow the version, not '${force}'`);
      }
      const before = await upgradeVersion(location, Number(number), access);
      print("hammer version-upgrade: succeeded");
      if (before >= SNAPSHOT_RECORDS_VERSION || Number(number) < SNAPSHOT_RECORDS_VERSION) return;
      print("NOTE!  Run 'hammer cleanup' on each PFS, to move its snapshots and its configuration");
      print("from <pfs>/snapshots into the file system's metadata.");
    },
  }),
  command({
    name: "volume-add",
    summary: "Add a volume",
    operands: [DEVICE, FILE_SYSTEM],
    examples: [{ summary: "A file of 100 MiB", command: ADD }],
    ...ADDING,
    run: (call) => add(call, call.operands[1], call.operands[0]),
  }),
  command({
    name: "expand",
    summary: "Add a volume, as the first releases did",
    operands: [FILE_SYSTEM, DEVICE],
    examples: [{
      summary: "The file system comes first",
      command: `${NEW_FILE} && hammerfs hammer expand hammer.img more.img`,
    }],
    ...ADDING,
    run: (call) => add(call, call.operands[0], call.operands[1]),
  }),
  command({
    name: "volume-del",
    summary: "Empty a volume and remove it",
    description:
      `If the volume is not empty it asks, and then moves all that it holds to the others.
      It refuses before it moves anything if they lack the room. The root volume cannot be removed.`,
    operands: [DEVICE, FILE_SYSTEM],
    options: [
      directiveOption("force", "Move the data without asking"),
      directiveOption("yes", "The same"),
      ...LIST_OPTIONS,
    ],
    examples: [{
      summary: "Without a question",
      command: `${ADD} && hammerfs hammer -F volume-del more.img hammer.img:more.img`,
    }],
    compatibility: WORKS,
    async run({ options, operands: [device, location], access }) {
      const question = `${shown(device)} is not empty, do you want to reblock ${shown(device)}?`;
      const volumes = await removeVolume(location, device, {
        ...access,
        usage: options.json,
        force: options.force || options.yes,
        confirm: () => confirm(question),
      });
      printList(volumes, options);
    },
  }),
  command({
    name: "volume-list",
    summary: "List the volumes, one on a line",
    operands: [FILE_SYSTEM],
    options: LIST_OPTIONS,
    examples: [{ summary: "With numbers", command: "hammerfs hammer -v volume-list hammer.img" }],
    compatibility: WORKS,
    async run({ options, operands: [location], access }) {
      printList(await listVolumes(location, { ...access, usage: options.json }), options);
    },
  }),
  command({
    name: "volume-blkdevs",
    summary: "List the volumes, joined by colons",
    operands: [FILE_SYSTEM],
    options: [JSON_OPTION],
    examples: [{ summary: "For fstab", command: "hammerfs hammer volume-blkdevs hammer.img" }],
    compatibility: WORKS,
    async run({ options, operands: [location], access }) {
      const volumes = await listVolumes(location, { ...access, usage: options.json });
      if (options.json) printJson(volumes);
      else print(volumes.map(({ name }) => shown(name)).join(":"));
    },
  }),
];

async function add(
  { options, access }: CallOf<{ force: boolean; json: boolean; verbose: number }>,
  location: string,
  device: string,
): Promise<void> {
  const { force, json: usage } = options;
  printList(await addVolume(location, device, { ...access, force, usage }), options);
}

function printList(volumes: ListedVolume[], options: { json: boolean; verbose: number }): void {
  if (options.json) return printJson(volumes);
  for (const { id, name } of volumes) {
    print(options.verbose ? `${id}\t${shown(name)}${id ? "" : " (Root Volume)"}` : shown(name));
  }
}
