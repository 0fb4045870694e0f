/** The rows of the directives about a whole file system and its volumes. */
import { type Command, JSON_OPTION, type Operand, type Option } from "../framework/command.ts";
import {
  differs,
  directiveOption,
  FILE_SYSTEM,
  verbose,
  VOLUMES,
  WORKS,
} from "../commands/hammer/options.ts";

const DEVICE: Operand = { name: "DEVICE", complete: "file", summary: "A block device, or a file" };
const LIST_OPTIONS: readonly Option[] = [verbose("Give each volume's number"), JSON_OPTION];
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

export const VOLUME_DIRECTIVES: readonly Command[] = [
  {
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
    load: async () => (await import("./volumes.ts")).versionUpgrade,
  },
  {
    name: "volume-add",
    summary: "Add a volume",
    operands: [DEVICE, FILE_SYSTEM],
    examples: [{ summary: "A file of 100 MiB", command: ADD }],
    ...ADDING,
    load: async () => (await import("./volumes.ts")).add,
  },
  {
    name: "expand",
    summary: "Add a volume, as the first releases did",
    operands: [FILE_SYSTEM, DEVICE],
    examples: [{
      summary: "The file system comes first",
      command: `${NEW_FILE} && hammerfs hammer expand hammer.img more.img`,
    }],
    ...ADDING,
    load: async () => (await import("./volumes.ts")).expand,
  },
  {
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
    load: async () => (await import("./volumes.ts")).del,
  },
  {
    name: "volume-list",
    summary: "List the volumes, one on a line",
    operands: [FILE_SYSTEM],
    options: LIST_OPTIONS,
    examples: [{ summary: "With numbers", command: "hammerfs hammer -v volume-list hammer.img" }],
    compatibility: WORKS,
    load: async () => (await import("./volumes.ts")).list,
  },
  {
    name: "volume-blkdevs",
    summary: "List the volumes, joined by colons",
    operands: [FILE_SYSTEM],
    options: [JSON_OPTION],
    examples: [{ summary: "For fstab", command: "hammerfs hammer volume-blkdevs hammer.img" }],
    compatibility: WORKS,
    load: async () => (await import("./volumes.ts")).blkdevs,
  },
  {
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
    load: () => import("./strip.ts"),
  },
  {
    name: "migrate",
    summary: "Copy a file system to HAMMER2, with its PFSs and snapshots",
    description: `Each PFS becomes a PFS, named by its label or its link. Each snapshot becomes one
      named PFS.NOTE or PFS.DATE.TIME, and shares with the others what did not change. The history
      between snapshots is not carried over. The source is only read, and must not be mounted.`,
    operands: [
      { name: "SOURCE", complete: "file", summary: "The HAMMER volumes" },
      { name: "IMAGE", complete: "file", summary: "The file or device to make" },
    ],
    options: [
      { name: "size", value: "SIZE", summary: "Of the new image (default: at least the source's)" },
      { name: "compress", value: "MODE[:LEVEL]", summary: "none, autozero, lz4 (default) or zlib" },
      directiveOption("force", "Replace what IMAGE holds"),
      JSON_OPTION,
    ],
    examples: [{ summary: "To a new file", command: "hammerfs hammer migrate hammer.img new.img" }],
    compatibility: differs("An addition: DragonFly has no such directive."),
    load: () => import("./migrate.ts"),
  },
];
