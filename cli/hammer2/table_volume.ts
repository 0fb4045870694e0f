/** The rows of the directives that act on a whole file system or its PFSs. */
import { type Command, JSON_OPTION, type Operand } from "../framework/command.ts";
import {
  CLUSTER,
  differs,
  location,
  locations,
  MEMORY,
  PFS_TYPE,
  quiet,
  SELECT,
  verbose,
  WORKS,
} from "../commands/hammer2/options.ts";

const IMAGE = location("The image, or anything in it");
const IMAGES = locations("The image, or anything in it");
const LABEL: Operand = { name: "LABEL", summary: "The name of a PFS" };
const LINK: Operand = { name: "TARGET", summary: "The address of a cluster node, up to 63 bytes" };
const UNIQUE_NAME = differs("A name that a PFS already has is refused.");

const SNAPSHOT_OPERANDS: readonly Operand[] = [
  location("The PFS, or anything in it"),
  { name: "LABEL", optional: true, summary: "The snapshot's name (default: PFS.YYYYMMDD.hhmmss)" },
];
const ONE_RUN = differs(
  "One run frees the space, where DragonFly needs two, and it prints how much was freed.",
);

export const VOLUME_DIRECTIVES: readonly Command[] = [
  {
    name: "pfs-list",
    summary: "List the PFSs and snapshots, with their types and cluster ids",
    description: "Without a location, it lists those of every mounted file system.",
    operands: [IMAGES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "List them", command: "hammerfs hammer2 pfs-list disk.img" }],
    compatibility: WORKS,
    load: async () => (await import("./pfs.ts")).list,
  },
  {
    name: "pfs-clid",
    summary: "Print the cluster id of a PFS",
    operands: [LABEL],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of DATA", command: "hammerfs hammer2 -s disk.img pfs-clid DATA" }],
    compatibility: WORKS,
    load: async () => (await import("./pfs.ts")).printClusterId,
  },
  {
    name: "pfs-fsid",
    summary: "Print the unique id of a PFS",
    operands: [LABEL],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of DATA", command: "hammerfs hammer2 -s disk.img pfs-fsid DATA" }],
    compatibility: WORKS,
    load: async () => (await import("./pfs.ts")).printFsId,
  },
  {
    name: "pfs-create",
    summary: "Create an empty PFS",
    description: `Only a MASTER can be written to. A SLAVE or SOFT_SLAVE follows its master through
      pfs-sync or service; a DUMMY shows the master's files.`,
    operands: [LABEL],
    options: [SELECT, PFS_TYPE, CLUSTER, quiet()],
    examples: [{ summary: "Add HOME", command: "hammerfs hammer2 -s disk.img pfs-create HOME" }],
    compatibility: differs(
      `CACHE and SOFT_MASTER can be created and listed, but not used. A second MASTER of one cluster
      in one file system is refused.`,
    ),
    load: async () => (await import("./pfs.ts")).create,
  },
  {
    name: "pfs-delete",
    summary: "Delete PFSs or snapshots, with all that they hold",
    description: "No confirmation is asked for. The space comes back with the next cleanup.",
    operands: [{ ...LABEL, repeats: true }],
    options: [SELECT, quiet()],
    examples: [
      { summary: "Drop a snapshot", command: "hammerfs hammer2 -s disk.img pfs-delete nightly" },
    ],
    compatibility: WORKS,
    load: async () => (await import("./pfs.ts")).remove,
  },
  {
    name: "snapshot",
    summary: "Keep the present state of a PFS as a new one",
    description: "A snapshot shares its blocks with the original, and can be written to.",
    operands: SNAPSHOT_OPERANDS,
    options: [SELECT, quiet(), JSON_OPTION],
    examples: [{ summary: "With a name", command: "hammerfs hammer2 snapshot disk.img nightly" }],
    compatibility: UNIQUE_NAME,
    load: async () => (await import("./pfs.ts")).snapshot,
  },
  {
    name: "snapshot-debug",
    summary: "Take a snapshot of the last commit, without committing first",
    description: "An image that is not in use has nothing to commit, so this equals 'snapshot'.",
    operands: SNAPSHOT_OPERANDS,
    options: [SELECT, quiet(), JSON_OPTION],
    examples: [{ summary: "With a name", command: "hammerfs hammer2 snapshot-debug disk.img raw" }],
    compatibility: UNIQUE_NAME,
    load: async () => (await import("./pfs.ts")).snapshotUnsynced,
  },
  {
    name: "cleanup",
    summary: "Free the space that deleted files and snapshots took",
    description: `Scans the metadata of every PFS, and frees each block that none of them uses.
      Without a location, it does so on every mounted file system.`,
    operands: [IMAGE],
    options: [SELECT, MEMORY, quiet(), JSON_OPTION],
    examples: [{ summary: "Free the space", command: "hammerfs hammer2 cleanup disk.img" }],
    compatibility: ONE_RUN,
    load: async () => (await import("./volume.ts")).cleanup,
  },
  {
    name: "bulkfree",
    summary: "Free unused blocks, as cleanup does",
    operands: [IMAGE],
    options: [SELECT, MEMORY, quiet(), JSON_OPTION],
    examples: [{
      summary: "In 8 MiB of memory",
      command: "hammerfs hammer2 -m 8m bulkfree disk.img",
    }],
    compatibility: ONE_RUN,
    load: async () => (await import("./volume.ts")).bulkfree,
  },
  {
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
    load: async () => (await import("./volume.ts")).grow,
  },
  {
    name: "info",
    summary: "List the PFSs of each image or device",
    operands: [IMAGES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of one image", command: "hammerfs hammer2 info disk.img" }],
    compatibility: differs(
      `Without an operand it lists what is mounted, and does not search /dev. It reads a file system of several volumes, and fails on a device that
      holds none, where DragonFly skips both.`,
    ),
    load: async () => (await import("./pfs.ts")).info,
  },
  {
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
    load: async () => (await import("./volume.ts")).listVolumes,
  },
  {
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
    load: async () => (await import("./volume.ts")).enableEmergencyMode,
  },
  {
    name: "emergency-mode-disable",
    summary: "Leave emergency mode",
    operands: [IMAGE],
    options: [SELECT, quiet()],
    examples: [
      { summary: "Turn it off", command: "hammerfs hammer2 emergency-mode-disable disk.img" },
    ],
    compatibility: WORKS,
    load: async () => (await import("./volume.ts")).disableEmergencyMode,
  },
  {
    name: "connect",
    summary: "Record a cluster link in the volume header",
    description:
      "The service keeps a link to it, and pfs-sync and a DUMMY PFS look for their master there.",
    operands: [LINK],
    options: [SELECT],
    examples: [{ summary: "Add a link", command: "hammerfs hammer2 -s disk.img connect node2" }],
    compatibility: differs("DragonFly records the link and does not use it."),
    load: async () => (await import("./volume.ts")).connect,
  },
  {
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
    load: async () => (await import("./volume.ts")).disconnect,
  },
  {
    name: "status",
    summary: "List the cluster links in the volume header",
    operands: [IMAGES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "List them", command: "hammerfs hammer2 status disk.img" }],
    compatibility: differs("It also says when emergency mode is on."),
    load: async () => (await import("./volume.ts")).status,
  },
];
