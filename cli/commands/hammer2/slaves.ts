/** The directives for slaves, the PFSs that follow their cluster's master. */
import { formatSize } from "../../../api/base.ts";
import * as hammer2 from "../../../api/hammer2.ts";
import { type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs, quiet } from "../../framework/directives.ts";
import { progress } from "../../framework/output.ts";
import { CONFIG, ENVIRONMENT, LABEL, location, SELECT } from "./options.ts";
import { atSelected, report, say, selected } from "./report.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "pfs-sync",
    summary: "Bring slaves up to date with their master, once",
    description:
      `Only what has changed is read, and a slave moves to the master's last commit in one
      step. The master is the PFS with the slave's cluster id: in SOURCE, at the --connect address,
      in the slave's own image, or at that image's cluster links.

      If the slave holds changes that the source never had, they are first kept in a snapshot.`,
    operands: [
      location("The slave, or an image for all of its slaves"),
      { name: "SOURCE", optional: true, complete: "file", summary: "The master, or its image" },
    ],
    options: [
      SELECT,
      { name: "connect", value: "HOST[:PORT]", summary: "The service that offers the master" },
      CONFIG,
      { name: "full", summary: "Copy every block, which mends a damaged slave" },
      {
        name: "force",
        summary: "Follow a source that is older than the slave, or is another master",
      },
      quiet(),
      JSON_OPTION,
    ],
    environment: ENVIRONMENT,
    examples: [{
      summary: "Make a backup, and from then on update it with the last command",
      command: "hammerfs newfs_hammer2 --size 1G -L none backup.img && " +
        "hammerfs hammer2 -s backup.img -u $(hammerfs hammer2 -s disk.img pfs-clid DATA) " +
        "pfs-create DATA && hammerfs hammer2 pfs-sync backup.img disk.img",
    }],
    compatibility: differs("DragonFly has no such directive."),
    async run({ options, operands, access }) {
      const { select, connect: address, config, force, full } = options;
      const [slave, source] = select !== undefined && operands.length < 2
        ? [select, ...operands]
        : selected(options, operands);
      let meter: { name: string; show: (bytes: number) => void } | undefined;
      const onProgress = (name: string, bytes: number): void => {
        if (meter?.name !== name) meter = { name, show: progress(name) };
        meter.show(bytes);
      };
      const how = { ...access, source, address, config, force, full, onProgress };
      await report({ options, access: how }, slave, hammer2.syncSlaves, syncLines);
    },
  }),
  command({
    name: "pfs-demote",
    summary: "Make a master a slave",
    description: "It keeps its files, read-only, until it follows another master.",
    operands: [LABEL],
    options: [
      SELECT,
      {
        name: "type",
        short: "t",
        value: "TYPE",
        choices: ["SLAVE", "SOFT_SLAVE"],
        summary: "What it becomes (default: SLAVE)",
      },
      quiet(),
    ],
    examples: [{
      summary: "Stop writing to a PFS",
      command: "hammerfs hammer2 -s disk.img pfs-create OLD && " +
        "hammerfs hammer2 -s disk.img pfs-demote OLD",
    }],
    compatibility: differs(
      "DragonFly's manual describes downgrading, but has no directive for it.",
    ),
    run: ({ options, operands: [name], access }) =>
      atSelected(options, [], async (image) => {
        await hammer2.demotePfs(image, name, { ...access, type: options.type });
        say(options, `hammer2: pfs_demote(${name}): SUCCESS`);
      }),
  }),
  command({
    name: "pfs-promote",
    summary: "Make a slave its cluster's master",
    description:
      `Demote the old master first if you can, and let the slave catch up. Otherwise the old
      master stops taking writes as soon as its service meets the new one.`,
    operands: [LABEL],
    options: [
      SELECT,
      {
        name: "force",
        summary:
          "Also take a snapshot, a slave never synchronized, or a master that has met another",
      },
      quiet(),
    ],
    examples: [{
      summary: "Take a demoted master back",
      command: "hammerfs hammer2 -s disk.img pfs-create NEW && " +
        "hammerfs hammer2 -s disk.img pfs-demote NEW && hammerfs hammer2 -s disk.img pfs-promote NEW",
    }],
    compatibility: differs("DragonFly's manual describes upgrading, but has no directive for it."),
    run: ({ options, operands: [name], access }) =>
      atSelected(options, [], async (image) => {
        await hammer2.promotePfs(image, name, { ...access, force: options.force });
        say(options, `hammer2: pfs_promote(${name}): SUCCESS`);
      }),
  }),
];

function syncLines({ name, changed, blocks, bytes, snapshot }: hammer2.SlaveReport): string[] {
  const read = blocks > 0 ? `; read ${blocks} blocks, ${formatSize(bytes)}` : "";
  return [
    ...snapshot ? [`${name}: what it held is kept as the snapshot ${snapshot}`] : [],
    `${name}: ${changed || blocks > 0 ? "synchronized" : "already up to date"}${read}`,
  ];
}
