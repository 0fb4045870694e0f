/** The directives that run a cluster node, or look into one that is running. */
import { escapeName, formatSize, process, toJson } from "../../../api/base.ts";
import * as hammer2 from "../../../api/hammer2.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
  type Option,
  type OptionValues,
} from "../../framework/command.ts";
import { differs, quiet, verbose } from "../../framework/directives.ts";
import { readLine } from "../../framework/input.ts";
import { flush, print, printError, shown, write } from "../../framework/output.ts";
import { CONFIG, ENVIRONMENT } from "./options.ts";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

const HOST: Operand = {
  name: "HOST[:PORT]",
  optional: true,
  summary: "The service (default: 127.0.0.1:987)",
};

const NODE_OPTIONS = [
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
] as const satisfies Option[];

function listenOption(usual: string): Option & { name: "listen"; value: string } {
  return {
    name: "listen",
    value: "HOST[:PORT]",
    summary: `The address to listen on (default: ${usual})`,
  };
}

function diskOption<Name extends string>(
  name: Name,
  access: string,
): Option & { name: Name; value: string; repeats: true } {
  return {
    name,
    value: "[NAME=]DEVICE",
    repeats: true,
    complete: "file",
    summary: `Export an image file or a device ${access}, as xdisk://HOST/NAME; may be repeated`,
  };
}

export const COMMANDS: readonly Command[] = [
  command({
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
      CONFIG,
      listenOption("127.0.0.1:987"),
      ...NODE_OPTIONS,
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
    run: (call) =>
      runNode(call, {
        disks: [
          ...call.options.disk.map(hammer2.parseDiskExport),
          ...call.options.diskRo.map((text) => ({
            ...hammer2.parseDiskExport(text),
            readOnly: true,
          })),
        ],
      }),
  }),
  command({
    name: "leaf",
    summary: "Serve one PFS as a node that relays nothing",
    description: `Like 'service' for one master or slave. Without --listen or --connect, it links to
      the service on this machine.`,
    operands: [{ name: "LOCATION", complete: "file", summary: "The PFS" }],
    options: [CONFIG, listenOption("none"), ...NODE_OPTIONS],
    environment: ENVIRONMENT,
    examples: [{
      summary: "Serve one PFS for a second",
      command: "timeout --preserve-status 1 hammerfs hammer2 leaf --listen :0 disk.img@DATA",
    }],
    compatibility: differs("On DragonFly it does nothing."),
    run: (call) => runNode(call, { leaf: true }),
  }),
  command({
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
    async run({ options: { config }, operands: [address] }) {
      const prompts = process.isTerminal(0);
      const onOutput = (text: string): void => {
        write(text.replace(/[^\n\t]+/g, shown));
        flush();
      };
      await hammer2.runShell({ address, config, prompts, nextCommand: readLine, onOutput });
      if (prompts) print();
    },
  }),
  command({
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
    run: ({ options, operands: [address] }) =>
      hammer2.watchAnnouncements({
        address,
        config: options.config,
        once: options.once,
        onChange(announcement): void {
          print(options.json ? toJson(announcement) : announcementLine(announcement));
          flush();
        },
      }),
  }),
];

type NodeCall = CallOf<OptionValues<typeof NODE_OPTIONS> & { config?: string; listen?: string }>;

async function runNode(
  { options, operands, access }: NodeCall,
  role: hammer2.ServeOptions,
): Promise<void> {
  const { config, listen, connect, interval, quiet, verbose } = options;
  const stopper = new AbortController();
  const stop = (): void => stopper.abort();
  try {
    await hammer2.serve(operands, {
      ...access,
      ...role,
      config,
      listen,
      connect,
      interval: interval === undefined ? undefined : Number(interval),
      signal: stopper.signal,
      onStart(address): void {
        // Until now a signal has ended the process, even while it was waiting for a device.
        for (const signal of SIGNALS) globalThis.process.on(signal, stop);
        if (address && !quiet) print(`listening on ${address}`);
        flush();
      },
      onLog(line, isDetail): void {
        try {
          if (!quiet && (verbose || !isDetail)) printError(line);
        } catch {
          // Peers still need the service when nobody reads its log.
        }
      },
    });
  } finally {
    for (const signal of SIGNALS) globalThis.process.off(signal, stop);
  }
}

function announcementLine(announcement: hammer2.Announcement): string {
  const { present, type, name, host, distance, size, clusterId = "" } = announcement;
  const detail = size === undefined ? clusterId : formatSize(size);
  const where = escapeName(`${name} on ${host}, distance ${distance}`);
  return `${present ? "+" : "-"} ${type.padEnd(11)} ${detail.padEnd(36)} ${where}`;
}
