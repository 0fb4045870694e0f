/** The directives for PFSs (pseudo file systems: the separate trees of a volume) and snapshots. */
import * as hammer2 from "../../../api/hammer2.ts";
import { pfsLine } from "../../framework/columns.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { differs, quiet, WORKS } from "../../framework/directives.ts";
import { print, printJson } from "../../framework/output.ts";
import { CLUSTER, IMAGES, LABEL, location, PFS_TYPE, SELECT } from "./options.ts";
import { atSelected, report, reportOne, say, selectedOrMounted } from "./report.ts";

export const PFS_HEADING = `${"Type".padEnd(11)} ${"ClusterId (pfs_clid)".padEnd(36)} Label`;

const UNIQUE_NAME = differs("A name that a PFS already has is refused.");

const SNAPSHOT_OPERANDS: readonly Operand[] = [
  location("The PFS, or anything in it"),
  { name: "LABEL", optional: true, summary: "The snapshot's name (default: PFS.YYYYMMDD.hhmmss)" },
];

export const COMMANDS: readonly Command[] = [
  command({
    name: "pfs-list",
    summary: "List the PFSs and snapshots, with their types and cluster ids",
    description: "Without a location, it lists those of every mounted file system.",
    operands: [IMAGES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "List them", command: "hammerfs hammer2 pfs-list disk.img" }],
    compatibility: WORKS,
    async run({ options, operands, access }) {
      const locations = selectedOrMounted(options, operands, access);
      const style = { ...options, spaced: true };
      await report({ options: style, access }, locations, hammer2.listPfs, pfsListLines);
    },
  }),
  command({
    name: "pfs-clid",
    summary: "Print the cluster id of a PFS",
    operands: [LABEL],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of DATA", command: "hammerfs hammer2 -s disk.img pfs-clid DATA" }],
    compatibility: WORKS,
    run: (call) => printId(call, "clusterId"),
  }),
  command({
    name: "pfs-fsid",
    summary: "Print the unique id of a PFS",
    operands: [LABEL],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of DATA", command: "hammerfs hammer2 -s disk.img pfs-fsid DATA" }],
    compatibility: WORKS,
    run: (call) => printId(call, "fsId"),
  }),
  command({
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
    run: ({ options, operands: [name], access }) =>
      atSelected(options, [], async (location) => {
        await hammer2.createPfs(location, name, {
          ...access,
          type: options.type,
          clusterId: options.uuid,
        });
        say(options, `hammer2: pfs_create(${name}): SUCCESS`);
      }),
  }),
  command({
    name: "pfs-delete",
    summary: "Delete PFSs or snapshots, with all that they hold",
    description: "No confirmation is asked for. The space comes back with the next cleanup.",
    operands: [{ ...LABEL, repeats: true }],
    options: [SELECT, quiet()],
    examples: [
      { summary: "Drop a snapshot", command: "hammerfs hammer2 -s disk.img pfs-delete nightly" },
    ],
    compatibility: WORKS,
    run: ({ options, operands, access }) =>
      atSelected(options, [], (location) =>
        hammer2.deletePfs(location, operands, {
          ...access,
          onDelete: (name) => say(options, `hammer2: pfs_delete(${name}): SUCCESS`),
        })),
  }),
  command({
    name: "snapshot",
    summary: "Keep the present state of a PFS as a new one",
    description: "A snapshot shares its blocks with the original, and can be written to.",
    operands: SNAPSHOT_OPERANDS,
    options: [SELECT, quiet(), JSON_OPTION],
    examples: [{ summary: "With a name", command: "hammerfs hammer2 snapshot disk.img nightly" }],
    compatibility: UNIQUE_NAME,
    run: (call) => takeSnapshot(call, true),
  }),
  command({
    name: "snapshot-debug",
    summary: "Take a snapshot of the last commit, without committing first",
    description: "An image that is not in use has nothing to commit, so this equals 'snapshot'.",
    operands: SNAPSHOT_OPERANDS,
    options: [SELECT, quiet(), JSON_OPTION],
    examples: [{ summary: "With a name", command: "hammerfs hammer2 snapshot-debug disk.img raw" }],
    compatibility: UNIQUE_NAME,
    run: (call) => takeSnapshot(call, false),
  }),
];

type Call = CallOf<{ select: string | undefined; json: boolean; quiet?: number }>;

function pfsListLines({ location, pfs }: hammer2.PfsList): string[] {
  return [`${PFS_HEADING} on ${location}`, ...pfs.map(pfsLine)];
}

function printId(
  { options, operands: [name], access }: Call,
  id: "clusterId" | "fsId",
): Promise<void> {
  return atSelected(options, [], async (location) => {
    const pfs = await hammer2.getPfs(location, name, access);
    if (options.json) printJson({ name, [id]: pfs[id] });
    else print(pfs[id]);
  });
}

function takeSnapshot({ options, operands, access }: Call, sync: boolean): Promise<void> {
  const how = { ...access, name: operands[1], sync };
  return reportOne(
    options,
    operands.slice(0, 1),
    async (location) => ({ snapshot: await hammer2.snapshot(location, how) }),
    ({ snapshot }) => [`created snapshot ${snapshot}`],
  );
}
