/** The directives that act on a file system as a whole. */
import { formatSize, parseSize } from "../../../api/base.ts";
import * as hammer2 from "../../../api/hammer2.ts";
import { hex, padBytes, pfsLine, sizeText, widestBytes } from "../../framework/columns.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { differs, quiet, verbose, WORKS } from "../../framework/directives.ts";
import { IMAGE, IMAGES, MEMORY, SELECT } from "./options.ts";
import { PFS_HEADING } from "./pfs.ts";
import { atSelected, report, say, selected, selectedOrMounted } from "./report.ts";

const LINK: Operand = { name: "TARGET", summary: "The address of a cluster node, up to 63 bytes" };
const ONE_RUN = differs(
  "One run frees the space, where DragonFly needs two, and it prints how much was freed.",
);

export const COMMANDS: readonly Command[] = [
  command({
    name: "cleanup",
    summary: "Free the space that deleted files and snapshots took",
    description: `Scans the metadata of every PFS, and frees each block that none of them uses.
      Without a location, it does so on every mounted file system.`,
    operands: [IMAGE],
    options: [SELECT, MEMORY, quiet(), JSON_OPTION],
    examples: [{ summary: "Free the space", command: "hammerfs hammer2 cleanup disk.img" }],
    compatibility: ONE_RUN,
    run: (call) => freeBlocks(call, "cleanup"),
  }),
  command({
    name: "bulkfree",
    summary: "Free unused blocks, as cleanup does",
    operands: [IMAGE],
    options: [SELECT, MEMORY, quiet(), JSON_OPTION],
    examples: [{
      summary: "In 8 MiB of memory",
      command: "hammerfs hammer2 -m 8m bulkfree disk.img",
    }],
    compatibility: ONE_RUN,
    run: (call) => freeBlocks(call, "bulkfree"),
  }),
  command({
    name: "growfs",
    summary: "Extend a file system to the end of its enlarged file or device",
    description: "As on DragonFly, a file system of several volumes cannot grow.",
    operands: [IMAGES],
    options: [SELECT, quiet(), JSON_OPTION],
    examples: [{
      summary: "Add a gibibyte",
      command: "truncate -s +1G disk.img && hammerfs hammer2 growfs disk.img",
    }],
    compatibility: WORKS,
    async run({ options, operands, access }) {
      const locations = selected(options, operands);
      await report({ options, access }, locations, hammer2.grow, ({ location, grown, size }) => [
        `${location} ${grown ? "grown to" : "no size change -"} ${size}`,
      ]);
    },
  }),
  command({
    name: "info",
    summary: "List the PFSs of each image or device",
    operands: [IMAGES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of one image", command: "hammerfs hammer2 info disk.img" }],
    compatibility: differs(
      `Without an operand it lists what is mounted, and does not search /dev. It reads a file system of several volumes, and fails on a device that
      holds none, where DragonFly skips both.`,
    ),
    async run({ options, operands, access }) {
      const locations = selectedOrMounted(options, operands, access);
      await report({ options, access }, locations, hammer2.listPfs, ({ location, pfs }) => [
        `${location}:`,
        ...[PFS_HEADING, ...pfs.map(pfsLine)].map((line) => `    ${line}`),
      ]);
    },
  }),
  command({
    name: "volume-list",
    summary: "List the volumes of a file system",
    operands: [IMAGES],
    options: [
      SELECT,
      verbose("Add each volume's offset and exact size"),
      quiet("Print only the volumes' names"),
      JSON_OPTION,
    ],
    examples: [{ summary: "With offsets", command: "hammerfs hammer2 -v volume-list disk.img" }],
    compatibility: WORKS,
    async run({ options, operands, access }) {
      const locations = selected(options, operands);
      const style = { json: options.json, spaced: true };
      await report({ options: style, access }, locations, hammer2.listVolumes, (list) => [
        ...locations.length > 1 ? [list.location] : [],
        ...volumeLines(list, options.verbose - options.quiet),
      ]);
    },
  }),
  command({
    name: "emergency-mode-enable",
    summary: "Refuse new files and data, and let deleting use the reserved space",
    description:
      "This is rarely needed, because hammerfs can delete from a full file system anyway.",
    operands: [IMAGE],
    options: [SELECT, quiet()],
    examples: [{
      summary: "Turn it on",
      command: "hammerfs hammer2 emergency-mode-enable disk.img",
    }],
    compatibility: differs(
      `Nothing is overwritten in place, so snapshots stay whole. The mode is stored in the image until
      it is disabled, in a place that DragonFly does not read.`,
    ),
    run: (call) => setEmergencyMode(call, true),
  }),
  command({
    name: "emergency-mode-disable",
    summary: "Leave emergency mode",
    operands: [IMAGE],
    options: [SELECT, quiet()],
    examples: [
      { summary: "Turn it off", command: "hammerfs hammer2 emergency-mode-disable disk.img" },
    ],
    compatibility: WORKS,
    run: (call) => setEmergencyMode(call, false),
  }),
  command({
    name: "connect",
    summary: "Record a cluster link in the volume header",
    description:
      "The service keeps a link to it, and pfs-sync and a DUMMY PFS look for their master there.",
    operands: [LINK],
    options: [SELECT],
    examples: [{ summary: "Add a link", command: "hammerfs hammer2 -s disk.img connect node2" }],
    compatibility: differs("DragonFly records the link and does not use it."),
    run: ({ options, operands: [address], access }) =>
      atSelected(options, [], (location) => hammer2.addClusterLink(location, address, access)),
  }),
  command({
    name: "disconnect",
    summary: "Remove a cluster link from the volume header",
    operands: [LINK],
    options: [SELECT],
    examples: [{
      summary: "Add a link and remove it",
      command:
        "hammerfs hammer2 -s disk.img connect node3 && hammerfs hammer2 -s disk.img disconnect node3",
    }],
    compatibility: WORKS,
    run: ({ options, operands: [address], access }) =>
      atSelected(options, [], (location) => hammer2.removeClusterLink(location, address, access)),
  }),
  command({
    name: "status",
    summary: "List the cluster links in the volume header",
    operands: [IMAGES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "List them", command: "hammerfs hammer2 status disk.img" }],
    compatibility: differs("It also says when emergency mode is on."),
    async run({ options, operands, access }) {
      const locations = selected(options, operands);
      await report({ options, access }, locations, hammer2.volumeStatus, statusLines);
    },
  }),
];

type Call = CallOf<{ select: string | undefined; quiet: number; json?: boolean; memory?: string }>;

async function freeBlocks(
  { options, operands, access }: Call,
  directive: "cleanup" | "bulkfree",
): Promise<void> {
  const memory = options.memory === undefined ? undefined : parseSize(options.memory);
  const isCleanup = directive === "cleanup";
  const locations = isCleanup
    ? selectedOrMounted(options, operands, access)
    : selected(options, operands);
  const call = { options, access: { ...access, memory } };
  await report(call, locations, hammer2.cleanup, ({ location, freedBytes, passes }) => [
    ...isCleanup ? [`hammer2 cleanup "${location}"`] : [],
    `freed ${formatSize(freedBytes)} in ${passes} ${passes === 1 ? "pass" : "passes"}`,
  ]);
}

function setEmergencyMode({ options, operands, access }: Call, enabled: boolean): Promise<void> {
  return atSelected(options, operands, async (location) => {
    await hammer2.setEmergencyMode(location, enabled, access);
    say(options, `Emergency mode on "${location}" ${enabled ? "enabled" : "disabled"}`);
  });
}

function volumeLines({ version, pfs, volumes }: hammer2.VolumeList, verbosity: number): string[] {
  const names = volumes.map(({ name }) => name);
  if (verbosity < 0) return names;
  const rows = volumes.map(({ id, name, offset, size }) =>
    `volume${`${id}`.padEnd(2)} ${padBytes(name, widestBytes(names))} ${sizeText(size)}` +
    (verbosity > 0 ? ` 0x${hex(offset)} 0x${hex(size)}` : "")
  );
  return [`version ${version}`, `@${pfs}`, ...rows];
}

function statusLines({ links, emergencyMode }: hammer2.VolumeStatus): string[] {
  return [
    links.length > 0 ? "CPYID LABEL           STATUS PATH" : "No linkages found",
    ...links.map(({ id, label, priority, target }) =>
      `${`${id}`.padStart(5)} ${padBytes(label, 15)} ---.${hex(priority, 2)} ${target}`
    ),
    ...emergencyMode ? ["Emergency mode is enabled"] : [],
  ];
}
