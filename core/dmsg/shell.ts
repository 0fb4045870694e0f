/** A service's debug shell. Commands and their output travel as messages outside any exchange. */
import { groupBy } from "../base/group.ts";
import { HammerfsError } from "../fs/errors.ts";
import { nameOf } from "../hammer2/ondisk/layout.ts";
import { decodeTerminated, encodeName, escapeName } from "../fs/names.ts";
import { Command, Message, PeerType } from "./layout.ts";
import type { Link } from "./link.ts";
import type { Router } from "./router.ts";

export const PROMPT = "debug> ";
const MAX_LINE_BYTES = 1024;
const HELP = [
  "help            List the commands",
  "ping            Have this node ping you",
  "span <host>     Link to another node, until that link ends",
  "status          Show the links and the slaves",
  "tree            Show every PFS and disk that this node knows of",
];

/** The service that the shell's commands act on. */
export interface ShellHost {
  readonly router: Router;
  status(): string[];
  /** Starts to link to a node. */
  span(address: string): void;
}

export function shellMessage(text: string): Message {
  return new Message(Command.DBG_SHELL, encodeName(`${text}\0`));
}

/** The text of a shell message. Undefined for any other message. */
export function shellText({ command, aux }: Message): string | undefined {
  return command === Command.DBG_SHELL ? decodeTerminated(aux) : undefined;
}

export function serveShell(link: Link, host: ShellHost): void {
  const say = (text: string): void => link.sendOneWay(shellMessage(text), true);
  link.onOneWay = ({ command, aux }, isReply) => {
    if (command !== Command.DBG_SHELL || isReply) return;
    const line = decodeTerminated(aux.subarray(0, MAX_LINE_BYTES));
    const [word, argument] = line.trim().split(/\s+/);
    if (word === "ping") {
      say("sending ping\n");
      return link.ping(() => say(`ping reply\n${PROMPT}`));
    }
    for (const text of run(host, word, argument)) say(`${escapeName(text)}\n`);
    say(PROMPT);
  };
}

function run(host: ShellHost, word: string, argument?: string): string[] {
  switch (word) {
    case "":
      return [];
    case "help":
    case "?":
      return HELP;
    case "status":
      return host.status();
    case "tree":
      return tree(host.router);
    case "span":
      try {
        if (argument === undefined) return ["span needs a host"];
        host.span(argument);
        return [`Connecting to ${argument}`];
      } catch (error) {
        if (error instanceof HammerfsError) return [error.message];
        throw error;
      }
    default:
      return [`Unrecognized command: ${word}`];
  }
}

function tree(router: Router): string[] {
  const clusters = groupBy(router.routes(), ({ span }) => {
    return `Cluster ${nameOf(PeerType, span.peerType) ?? "?"} ${span.clusterId} (${span.host})`;
  });
  return [...clusters].flatMap(([heading, routes]) => [
    heading,
    ...routes.flatMap(({ span, link }) => [
      `    Node ${span.pfsType.toString(16).padStart(2, "0")} ${span.fsId} (${span.label})`,
      link ? `        dist=${span.distance} via ${link.name}` : "        here",
    ]),
  ]);
}
