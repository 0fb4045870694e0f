/** The rows of the directives for clusters. */
import { type Command, JSON_OPTION, type Operand, type Option } from "../framework/command.ts";
import { CONFIG, differs, location, quiet, SELECT, verbose } from "../commands/hammer2/options.ts";

const ENVIRONMENT = [{ name: "HAMMERFS_CONFIG", summary: "The default for --config" }];

const HOST: Operand = {
  name: "HOST[:PORT]",
  optional: true,
  summary: "The service (default: 127.0.0.1:987)",
};

const LABEL: Operand = { name: "LABEL", summary: "The name of a PFS" };

function nodeOptions(listen: string): Option[] {
  return [
    CONFIG,
    { name: "listen", value: "HOST[:PORT]", summary: `The address to listen on (${listen})` },
    {
      name: "connect",
      value: "HOST[:PORT]",
      repeats: true,
      summary: "Keep a link to this node, as to those in autoconn; may be repeated",
    },
    {
      name: "interval",
      value: "SECONDS",
      summary: "How often a slave looks at its master (default: 1)",
    },
    verbose("Also log each sync"),
    quiet("Log nothing"),
  ];
}

function diskOption(name: string, access: string): Option {
  return {
    name,
    value: "[NAME=]DEVICE",
    repeats: true,
    complete: "file",
    summary: `Export an image file or a device ${access}, as xdisk://HOST/NAME; may be repeated`,
  };
}

function rsaFilter(name: string, verb: string, key: string): Command {
  return {
    name,
    summary: `${verb} standard input with raw RSA, to debug keys`,
    description: `Each block of the key's size goes through each key in turn, and the last is filled
      with zeros. There is no padding, so this protects nothing.`,
    operands: [{
      name: "KEY",
      optional: true,
      repeats: true,
      complete: "file",
      summary: `A .pub or .prv file (default: this node's ${key})`,
    }],
    options: [CONFIG],
    environment: ENVIRONMENT,
    examples: [{
      summary: "There and back",
      command: "hammerfs hammer2 rsainit keys && echo hello | " +
        "hammerfs hammer2 rsaenc keys/rsa.pub | hammerfs hammer2 rsadec keys/rsa.prv | head -1",
    }],
    compatibility: differs("A block that is too large for the key is an error."),
    load: async () => (await import("./keys.ts")).filter(name === "rsaenc" ? "pub" : "prv"),
  };
}

export const SERVICE_DIRECTIVES: readonly Command[] = [
  {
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
    load: async () => (await import("./slaves.ts")).sync,
  },
  {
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
    load: async () => (await import("./slaves.ts")).demote,
  },
  {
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
    load: async () => (await import("./slaves.ts")).promote,
  },
  {
    name: "service",
    summary: "Serve PFSs and disks to other nodes, and keep slaves up to date",
    description:
      `It runs until it is interrupted, and logs to stderr. It admits only peers that have
      a file in the remote folder of its configuration. Those can read every PFS that is named here,
      use every disk, and reach whatever the other peers offer.

      It keeps links to the nodes in autoconn, which is watched, and to the images' cluster links.
      An image is locked only while a slave in it is being written.`,
    operands: [{
      name: "LOCATION",
      optional: true,
      repeats: true,
      complete: "file",
      summary: "A PFS to serve, or an image for its masters and slaves but LOCAL and snapshots",
    }],
    options: [
      ...nodeOptions("default: 127.0.0.1:987"),
      diskOption("disk", "for reading and writing"),
      diskOption("disk-ro", "for reading"),
    ],
    environment: ENVIRONMENT,
    examples: [{
      summary: "Serve an image for a second, on any free port",
      command: "timeout --preserve-status 1 hammerfs hammer2 service --listen :0 disk.img",
    }],
    compatibility: differs(
      `It stays in the foreground, is not started by a mount, listens on loopback, and exports only
      what it is given. Slaves follow one master by messages of hammerfs's own. There is no quorum
      among masters, no SOFT_MASTER and no CACHE. A link to DragonFly must be unencrypted.`,
    ),
    load: async () => (await import("./node.ts")).service,
  },
  {
    name: "leaf",
    summary: "Serve one PFS as a node that relays nothing",
    description: `Like 'service' for one master or slave. Without --listen or --connect, it links to
      the service on this machine.`,
    operands: [{ name: "LOCATION", complete: "file", summary: "The PFS" }],
    options: nodeOptions("default: none"),
    environment: ENVIRONMENT,
    examples: [{
      summary: "Serve one PFS for a second",
      command: "timeout --preserve-status 1 hammerfs hammer2 leaf --listen :0 disk.img@DATA",
    }],
    compatibility: differs("On DragonFly it does nothing."),
    load: async () => (await import("./node.ts")).leaf,
  },
  {
    name: "shell",
    summary: "Send commands from standard input to a service",
    description: "The commands are help, ping, span HOST, status and tree.",
    operands: [HOST],
    options: [CONFIG],
    environment: ENVIRONMENT,
    examples: [{
      summary: "See whether the local service is up to date",
      command: "echo status | hammerfs hammer2 shell || echo no service",
    }],
    compatibility: differs(
      "It waits for each answer, and so can be scripted. There is no '@span'.",
    ),
    load: async () => (await import("./shell.ts")).shell,
  },
  {
    name: "debugspan",
    summary: "Print the PFSs and disks that a service announces, as they come and go",
    operands: [HOST],
    options: [
      CONFIG,
      { name: "once", summary: "Stop after those that are there now" },
      JSON_OPTION,
    ],
    environment: ENVIRONMENT,
    examples: [{
      summary: "List them",
      command: "hammerfs hammer2 debugspan --once || echo no service",
    }],
    compatibility: differs("It prints the spans. With --json, each is one line."),
    load: async () => (await import("./shell.ts")).debugSpan,
  },
  {
    name: "rsainit",
    summary: "Create this node's key pair",
    description: `Makes the directory, its remote folder, and whichever of rsa.prv and rsa.pub is
      missing. A private key is never replaced.`,
    operands: [{
      name: "DIR",
      optional: true,
      complete: "directory",
      summary: "The same as --config",
    }],
    options: [CONFIG, quiet()],
    environment: ENVIRONMENT,
    examples: [{ summary: "In a directory of your own", command: "hammerfs hammer2 rsainit keys" }],
    compatibility: differs("It needs no openssl, and the private key has mode 600, not 400."),
    load: async () => (await import("./keys.ts")).init,
  },
  rsaFilter("rsaenc", "Encrypt", "rsa.pub"),
  rsaFilter("rsadec", "Decrypt", "rsa.prv"),
];
