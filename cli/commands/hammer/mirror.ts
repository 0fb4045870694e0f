import { formatSize, InputError, process, toJson } from "../../../api/base.ts";
import { formatTid } from "../../../api/hammer.ts";
import {
  mirror,
  mirrorDump,
  type MirrorFrame,
  type MirrorKey,
  parseSshRequest,
  receiveMirror,
  RemoteEndError,
  sendMirror,
} from "../../../api/mirror.ts";
import {
  type CallOf,
  type Command,
  command,
  type ExitStatus,
  JSON_OPTION,
  type Operand,
  type Option,
} from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { flush, print, printError, printJson, warn, write } from "../../framework/output.ts";
import { parse } from "../../framework/parse.ts";
import { pfsLines, withHexTids } from "./text.ts";
import { type CallWith, checkAllowed, lettered, Reporter, sendOptions } from "./mirror_shared.ts";

const READ_BYTES = 256 * 1024;

const SOURCE: Operand = { name: "PFS", complete: "file", summary: "A master or a slave" };
const BEGIN: Operand = {
  name: "BEGIN-TID",
  optional: true,
  summary: "The first transaction to send; by default all, or with -2 what the target lacks",
};
const ENDS: readonly Operand[] = [
  { name: "SOURCE", complete: "file", summary: "A master or a slave: [[USER@]HOST:]LOCATION" },
  { name: "TARGET", complete: "file", summary: "A slave, likewise" },
];
const RSH = [{
  name: "HAMMER_RSH",
  summary: "The program to run in place of ssh, with any options",
}];

const READ_DIFFERS = differs(
  `Pieces end only at whole states. Data that fails its CRC stops the stream. What DragonFly prints on
  stderr needs -v. The cycle file holds no key: an unfinished piece starts again. The configuration
  of cleanup, which no slave takes, is not sent.`,
);
const COPY_DIFFERS = `What DragonFly prints on stderr needs -v.
  The exit status tells of failure. A remote path is quoted for the shell.
  -b, -B and -i also hold for a remote source.`;

export const COMMANDS: readonly Command[] = [
  command({
    name: "mirror-read",
    summary: "Write a PFS's changes to stdout",
    description:
      `The stream has the PFS's files, history and snapshots, in DragonFly's format. Other
      programs may write to the image meanwhile.`,
    operands: [SOURCE, BEGIN],
    options: lettered("2ByvqbcetSRT").map(ignoringYes),
    examples: [{
      summary: "Keep a PFS in a file",
      command: "hammerfs hammer mirror-read hammer.img/pfs/home | gzip > home.mirror.gz",
    }],
    compatibility: READ_DIFFERS,
    run: (call) => read(call, "mirror-read"),
  }),
  command({
    name: "mirror-read-stream",
    summary: "Keep writing a PFS's changes to stdout",
    description: "Like mirror-read, and then a batch for each change, until the pipe is closed.",
    operands: [SOURCE, BEGIN],
    options: lettered("2ByvqbceitSRT").map(ignoringYes),
    examples: [{
      summary: "Watch the records change for a minute",
      command:
        "hammerfs hammer -t 60 mirror-read-stream hammer.img/pfs/home | hammerfs hammer mirror-dump",
    }],
    compatibility: READ_DIFFERS,
    run: (call) => read(call, "mirror-read-stream"),
  }),
  command({
    name: "mirror-write",
    summary: "Apply the changes on stdin to a slave",
    description:
      `The slave must have the source's shared-uuid. A missing one is offered for creation,
      on the terminal. A stream that is cut short or damaged leaves the slave at its last whole piece.`,
    operands: [{ ...SOURCE, summary: "A slave, or where to make one" }],
    options: lettered("2yvqceRT"),
    examples: [{
      summary: "Restore a PFS from a file",
      command: "zcat home.mirror.gz | hammerfs hammer -y mirror-write backup.img/home",
    }],
    compatibility: differs(
      `It refuses a stream that leaves a gap, has damaged data or would drop changes after a
      failover, and ignores one that is older than the slave. Snapshots taken on the slave stay.
      Whatever the slave holds after its sync-end-tid is removed first. It takes -c.`,
    ),
    run: apply,
  }),
  command({
    name: "mirror-dump",
    summary: "Describe the changes on stdin",
    description: "It verifies every CRC, and fails if the stream is not whole.",
    operands: [{
      name: "header",
      optional: true,
      complete: ["header"],
      summary: "Show only the source's settings",
    }],
    options: [...lettered("R"), { ...JSON_OPTION, summary: "Print each frame as a line of JSON" }],
    examples: [{
      summary: "See which PFS a file holds",
      command: "zcat home.mirror.gz | hammerfs hammer mirror-dump header",
    }],
    compatibility: differs(
      `A stream that is cut short makes the exit status 1. One that ends after a whole transfer draws
      no complaint.`,
    ),
    run: dump,
  }),
  command({
    name: "mirror-copy",
    summary: "Bring a slave up to date",
    description:
      `Runs mirror-read and mirror-write, which agree on what the slave lacks. Either may be
      on another host, which must have hammer on its PATH: DragonFly's, or a link to hammerfs. There is
      no terminal there to ask on, so making a remote slave takes -y.`,
    operands: ENDS,
    options: [...lettered("2BXyvqbceptSRT"), JSON_OPTION],
    environment: RSH,
    examples: [{
      summary: "Back up to another host",
      command: "hammerfs hammer -y mirror-copy hammer.img/pfs/home backup:/srv/copy.img/home",
    }],
    compatibility: differs(COPY_DIFFERS),
    run: (call) => copy(call, "mirror-copy", call.options.json),
  }),
  command({
    name: "mirror-stream",
    summary: "Keep a slave up to date",
    description:
      `Like mirror-copy, and then a batch for each change. It connects again when the link is
      lost. It never locks the source, and locks the target's image only while it applies a batch.`,
    operands: ENDS,
    options: lettered("2BXyvqbceiptSRT"),
    environment: RSH,
    examples: [{
      summary: "Follow a remote master at 1 MiB a second",
      command: "hammerfs hammer -b 1m mirror-stream root@server:/pfs/home backup.img/home",
    }],
    compatibility: differs(
      `${COPY_DIFFERS} It tries again after 1, 2, 4... seconds, up to DragonFly's 15 and the
      interval, and not at all if it is refused from the start. -t ends it.`,
    ),
    run: (call) => copy(call, "mirror-stream"),
  }),
  command({
    name: "ssh-remote",
    summary: "Run only the mirror directives allowed, as ssh's forced command",
    description:
      `For the command= of a key in authorized_keys. No shell reads the client's command. Its
      path must lead to a PFS within DIRECTORY, symlinks and all, and it can give no option that
      names a file.`,
    operands: [
      { name: "DIRECTIVE[,...]", summary: "Of mirror-read, -read-stream, -write and -dump" },
      {
        name: "DIRECTORY",
        complete: "directory",
        summary: "A directory of images, an image, or a directory or PFS in an image or a mount",
      },
    ],
    environment: [{ name: "SSH_ORIGINAL_COMMAND", summary: "The client's command, from sshd" }],
    examples: [{
      summary: 'In authorized_keys, as restrict,command="..."',
      command: "hammerfs hammer ssh-remote mirror-write /srv/backups",
    }],
    compatibility: differs(
      "It allows only the four directives that use stdin and stdout, and it checks symlinks.",
    ),
    run: runForClient,
  }),
];

/** DragonFly's mirror-copy gives -y to both ends, so the source must accept it too. */
function ignoringYes<One extends Option>(option: One): One {
  if (option.short !== "y") return option;
  return { ...option, summary: "No effect here; mirror-copy gives it to both ends" };
}

async function read(call: CallWith<"2ByvqbcetSRT", "i">, directive: string): Promise<void> {
  const { operands: [source, begin], options: { twoWay, cycleFile } } = call;
  const reporter = new Reporter(call, directive, source);
  const options = { ...reporter.options, ...sendOptions(call) };
  if (process.isTerminal(1)) {
    throw new InputError("a mirror stream is not for a terminal; pipe it to mirror-dump to see it");
  }
  await sendMirror(source, write, {
    ...options,
    follow: directive === "mirror-read-stream",
    beginTid: begin === undefined ? undefined : parseBeginTid(begin),
    replies: twoWay ? standardInput() : undefined,
  });
  if (cycleFile !== undefined && !twoWay) {
    reporter.warn("only the target can move a cycle file on; give mirror-write -c too, or use -2");
  }
}

function parseBeginTid(text: string): bigint {
  if (/^(0x[\da-f]+|\d+)$/i.test(text) && BigInt(text) < 2n ** 64n) return BigInt(text);
  throw new InputError(`'${text}' is not a transaction id, such as 0x0000000100008020`);
}

async function apply(call: CallWith<"2yvqceRT">): Promise<void> {
  const { operands: [target], options: { twoWay, quiet } } = call;
  const reporter = new Reporter(call, "mirror-write", target);
  const isWhole = await receiveMirror(target, streamInput("mirror-write"), {
    ...reporter.options,
    reply: twoWay ? write : undefined,
    onBatch(tid, isLast): void {
      reporter.options.onBatch?.(tid, isLast);
      if (!twoWay && !quiet) print(`Source can update synctid to ${formatTid(tid)}`);
      flush();
    },
  });
  if (!isWhole && !twoWay) reporter.warn("the source stopped in a piece, which has been dropped");
}

async function copy(
  call: CallWith<"BXyvqbceptSRT", "i">,
  directive: string,
  asJson = false,
): Promise<ExitStatus> {
  const { operands: [source, target], options: { port, compress, quiet } } = call;
  const reporter = new Reporter(call, directive, source, target);
  const follow = directive === "mirror-stream";
  try {
    const report = await mirror(source, target, {
      ...reporter.options,
      ...sendOptions(call),
      follow,
      ssh: { port, compress, verbosity: reporter.verbosity },
      onRemoteLine: printError,
      onRetry: quiet ? undefined : (problem, wait) => warn(`${problem}; trying again in ${wait} s`),
    });
    if (asJson) printJson(withHexTids(report));
    if (!follow) {
      reporter.say(`Mirrored up to ${formatTid(report.tid)} in ${formatSize(report.bytes)}`);
    }
    return 0;
  } catch (error) {
    // The far end's own reason for refusing has already been shown.
    if (error instanceof RemoteEndError && error.status === 1 && error.lastLine) return 1;
    throw error;
  }
}

async function runForClient(call: CallOf<unknown>): Promise<ExitStatus> {
  const [list, directory] = call.operands;
  const request = parseSshRequest(process.env("SSH_ORIGINAL_COMMAND"), list.split(","));
  const command = COMMANDS.find(({ name }) => name === request.directive)!;
  const restriction = command.name === "mirror-dump" ? [] : [`--restrict-path=${directory}`];
  const args = [...restriction, ...request.options, "--", ...request.operands];
  const parsed = parse({ command, words: ["hammer", command.name], args });
  return await command.run?.({ ...call, ...parsed });
}

async function dump(call: CallWith<"R"> & CallOf<{ json: boolean }>): Promise<void> {
  checkAllowed(call, "mirror-dump");
  const [word] = call.operands;
  if (word !== undefined && word !== "header") {
    throw new InputError(`mirror-dump reads stdin, and takes 'header' or nothing, not '${word}'`);
  }
  for await (const frame of mirrorDump(ReadableStream.from(streamInput("mirror-dump")))) {
    if (call.options.json) print(toJson(withHexTids(frame)));
    else if (word && frame.type === "pfs") {
      pfsLines({ id: 0, ...frame }).forEach((line) => print(line));
    } else printRecord(frame);
    if (word) return;
  }
}

function hex(value: number | bigint, digits = 16): string {
  return formatTid(BigInt(value)).slice(-digits);
}

function keyText({ localization, objectId, key, recordType }: MirrorKey): string {
  return `lo=${hex(localization, 8)} obj=${hex(objectId)} key=${hex(key)} ` +
    `rt=${recordType.toString(16).padStart(2, "0")}`;
}

function printRecord(frame: MirrorFrame): void {
  if (frame.type === "skip") {
    return print(`Skip   ${keyText(frame.first)} to\n       ${keyText(frame.end)}`);
  }
  if (frame.type !== "record" && frame.type !== "pass") return;
  const [label, flag] = frame.type === "pass"
    ? ["Pass  ", ""]
    : ["Record", frame.damaged ? " (BAD CRC)" : ""];
  print(`${label} ${keyText(frame)} ot=${hex(frame.objectType, 2)}${flag}`);
  print(`       tids ${hex(frame.createTid)}:${hex(frame.deleteTid)} data=${frame.dataBytes}`);
}

function streamInput(directive: string): AsyncIterable<Uint8Array> {
  if (!process.isTerminal(0)) return standardInput();
  throw new InputError(`${directive} reads a mirror stream from stdin, which is a terminal`);
}

/** Each piece is valid until the next is asked for. */
async function* standardInput(): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(READ_BYTES);
  for (let count; (count = await process.read(buffer)) > 0;) yield buffer.subarray(0, count);
}
