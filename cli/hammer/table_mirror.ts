/** The rows of the directives for mirrors. */
import { type Command, JSON_OPTION, type Operand, type Option } from "../framework/command.ts";
import { differs, DIRECTIVE_OPTIONS } from "../commands/hammer/options.ts";

const SUMMARIES: Readonly<Record<string, string>> = {
  v: "Say what each batch does",
  q: "Show no progress and no warnings",
  y: "Create a missing slave without asking",
  t: "Stop after this long; the pieces that are finished stay",
  c: "The file that keeps the last TID that the target has confirmed",
  B: "Send all the changes in one piece, without a scan first",
  S: "The size of the pieces, after each of which a transfer can resume (default: 4g)",
  b: "The most bytes to send in a second",
  i: "The pause between batches (default: 5)",
};

/** The shared options with these letters. Each -R and each -T restricts further. */
function options(letters: string): Option[] {
  return [...letters].map((letter) => {
    const option = DIRECTIVE_OPTIONS.find(({ short }) => short === letter)!;
    const repeats = "RT".includes(letter) ? { repeats: true } : {};
    return { ...option, summary: SUMMARIES[letter] ?? option.summary, ...repeats };
  });
}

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

export const MIRROR_DIRECTIVES: readonly Command[] = [
  {
    name: "mirror-read",
    summary: "Write a PFS's changes to stdout",
    description:
      `The stream has the PFS's files, history and snapshots, in DragonFly's format. Other
      programs may write to the image meanwhile.`,
    operands: [SOURCE, BEGIN],
    options: options("2ByvqbcetSRT").map(ignoringYes),
    examples: [{
      summary: "Keep a PFS in a file",
      command: "hammerfs hammer mirror-read hammer.img/pfs/home | gzip > home.mirror.gz",
    }],
    compatibility: READ_DIFFERS,
    load: async () => (await import("../../backends/mirror/streams.ts")).mirrorRead,
  },
  {
    name: "mirror-read-stream",
    summary: "Keep writing a PFS's changes to stdout",
    description: "Like mirror-read, and then a batch for each change, until the pipe is closed.",
    operands: [SOURCE, BEGIN],
    options: options("2ByvqbceitSRT").map(ignoringYes),
    examples: [{
      summary: "Watch the records change for a minute",
      command:
        "hammerfs hammer -t 60 mirror-read-stream hammer.img/pfs/home | hammerfs hammer mirror-dump",
    }],
    compatibility: READ_DIFFERS,
    load: async () => (await import("../../backends/mirror/streams.ts")).mirrorReadStream,
  },
  {
    name: "mirror-write",
    summary: "Apply the changes on stdin to a slave",
    description:
      `The slave must have the source's shared-uuid. A missing one is offered for creation,
      on the terminal. A stream that is cut short or damaged leaves the slave at its last whole piece.`,
    operands: [{ ...SOURCE, summary: "A slave, or where to make one" }],
    options: options("2yvqceRT"),
    examples: [{
      summary: "Restore a PFS from a file",
      command: "zcat home.mirror.gz | hammerfs hammer -y mirror-write backup.img/home",
    }],
    compatibility: differs(
      `It refuses a stream that leaves a gap, has damaged data or would drop changes after a
      failover, and ignores one that is older than the slave. Snapshots taken on the slave stay.
      Whatever the slave holds after its sync-end-tid is removed first. It takes -c.`,
    ),
    load: async () => (await import("../../backends/mirror/streams.ts")).mirrorWrite,
  },
  {
    name: "mirror-dump",
    summary: "Describe the changes on stdin",
    description: "It verifies every CRC, and fails if the stream is not whole.",
    operands: [{
      name: "header",
      optional: true,
      complete: ["header"],
      summary: "Show only the source's settings",
    }],
    options: [...options("R"), { ...JSON_OPTION, summary: "Print each frame as a line of JSON" }],
    examples: [{
      summary: "See which PFS a file holds",
      command: "zcat home.mirror.gz | hammerfs hammer mirror-dump header",
    }],
    compatibility: differs(
      `A stream that is cut short makes the exit status 1. One that ends after a whole transfer draws
      no complaint.`,
    ),
    load: () => import("../mirror/dump.ts"),
  },
  {
    name: "mirror-copy",
    summary: "Bring a slave up to date",
    description:
      `Runs mirror-read and mirror-write, which agree on what the slave lacks. Either may be
      on another host, which must have hammer on its PATH: DragonFly's, or a link to hammerfs. There is
      no terminal there to ask on, so making a remote slave takes -y.`,
    operands: ENDS,
    options: [...options("2BXyvqbceptSRT"), JSON_OPTION],
    environment: RSH,
    examples: [{
      summary: "Back up to another host",
      command: "hammerfs hammer -y mirror-copy hammer.img/pfs/home backup:/srv/copy.img/home",
    }],
    compatibility: differs(COPY_DIFFERS),
    load: async () => (await import("../../backends/mirror/mirror.ts")).mirrorCopy,
  },
  {
    name: "mirror-stream",
    summary: "Keep a slave up to date",
    description:
      `Like mirror-copy, and then a batch for each change. It connects again when the link is
      lost. It never locks the source, and locks the target's image only while it applies a batch.`,
    operands: ENDS,
    options: options("2BXyvqbceiptSRT"),
    environment: RSH,
    examples: [{
      summary: "Follow a remote master at 1 MiB a second",
      command: "hammerfs hammer -b 1m mirror-stream root@server:/pfs/home backup.img/home",
    }],
    compatibility: differs(
      `${COPY_DIFFERS} It tries again after 1, 2, 4... seconds, up to DragonFly's 15 and the
      interval, and not at all if it is refused from the start. -t ends it.`,
    ),
    load: async () => (await import("../../backends/mirror/mirror.ts")).mirrorStream,
  },
  {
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
    load: () => import("../../backends/mirror/ssh_request.ts"),
  },
];

/** DragonFly's mirror-copy gives -y to both ends. */
function ignoringYes(option: Option): Option {
  if (option.short !== "y") return option;
  return { ...option, summary: "No effect here; mirror-copy gives it to both ends" };
}
