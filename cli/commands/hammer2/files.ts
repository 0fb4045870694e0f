/** The directives that act on single files. */
import { InputError } from "../../../api/base.ts";
import * as hammer2 from "../../../api/hammer2.ts";
import { inodeFieldTexts } from "../../../api/inspect.ts";
import {
  blockTypeText,
  countText,
  hex,
  padBytes,
  sizeText,
  widestBytes,
} from "../../framework/columns.ts";
import { type CallOf, type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs, quiet, verbose, WORKS } from "../../framework/directives.ts";
import { location, locations, RECURSIVE, SELECT } from "./options.ts";
import { atSelected, report, reportOne, say, selected } from "./report.ts";

const ALL_CHAIN_FLAGS = 0xffff_ffff;

const FILES = locations("A file or a directory");
const INHERITED = `It applies to data written from now on. What is created in a directory takes the
  directory's setting.`;

/** What the directives that set a mode have in common. */
const SETTER = {
  description: INHERITED,
  options: [SELECT, RECURSIVE, quiet()],
  compatibility: WORKS,
  errorStatus: 3,
} as const;

function checkSetter(name: string, code: string, summary: string): Command {
  return command({
    ...SETTER,
    name,
    summary,
    operands: [FILES],
    examples: [{
      summary: "For a whole tree",
      command: `hammerfs hammer2 -r ${name} disk.img/etc`,
    }],
    run: (call) => setCheck(call, code, call.operands),
  });
}

export const COMMANDS: readonly Command[] = [
  command({
    ...SETTER,
    name: "setcomp",
    summary: "Set the compression mode of files or directories",
    operands: [{
      name: "MODE[:LEVEL]",
      complete: ["none", "autozero", "lz4", "zlib"],
      summary: "none, autozero (only holes for zeros), lz4, zlib or zlib:LEVEL",
    }, FILES],
    examples: [
      { summary: "Compress hard", command: "hammerfs hammer2 setcomp zlib:9 disk.img/etc" },
    ],
    compatibility: differs("zlib takes the levels 1 to 9, not only 6 to 9."),
    run(call) {
      const [compress, ...given] = call.operands;
      return setModes(
        call,
        given,
        { compress },
        `comp_algo=0x${hex(hammer2.parseCompression(compress), 2)}`,
      );
    },
  }),
  command({
    ...SETTER,
    name: "setcheck",
    summary: "Set the check code of files or directories",
    operands: [{
      name: "CODE",
      complete: ["default", "none", "disabled", "crc32", "xxhash64", "sha192"],
      summary: "default, none, disabled, crc32, xxhash64 or sha192",
    }, FILES],
    examples: [{ summary: "Use SHA192", command: "hammerfs hammer2 setcheck sha192 disk.img/etc" }],
    compatibility: differs(
      "Data with no check code and no compression is still never overwritten in place.",
    ),
    run: (call) => setCheck(call, call.operands[0], call.operands.slice(1)),
  }),
  checkSetter("clrcheck", "none", "Set the check code to none"),
  checkSetter("setcrc32", "crc32", "Set the check code to CRC32C"),
  checkSetter("setxxhash64", "xxhash64", "Set the check code to XXH64"),
  checkSetter("setsha192", "sha192", "Set the check code to SHA192"),
  command({
    name: "stat",
    summary: "Print the space, modes and quotas of files",
    description: `The counts cover the blocks below the inode itself. For the root of a PFS, that is
      everything in it.`,
    operands: [FILES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of two", command: "hammerfs hammer2 stat disk.img disk.img/etc/motd" }],
    compatibility: WORKS,
    async run({ options, operands, access }) {
      const files = selected(options, operands);
      const width = Math.max(16, widestBytes(files));
      // The heading comes with the first row, so there is none if every file fails.
      const heading = [
        `${"PATH".padEnd(width)} ncp  data-use inode-use comp               check        quota`,
      ];
      await report({ options, access }, files, hammer2.statStorage, (stat) => [
        ...heading.splice(0),
        statLine(stat, width),
      ]);
    },
  }),
  command({
    name: "printinode",
    summary: "Print every field of an inode",
    operands: [location("A file or a directory")],
    options: [SELECT, verbose("Also print the bytes, in hexadecimal"), JSON_OPTION],
    examples: [{ summary: "Of a file", command: "hammerfs hammer2 printinode disk.img/etc/motd" }],
    compatibility: WORKS,
    run({ options, operands, access }) {
      let dump: string[] = [];
      return reportOne(options, operands, async (file) => {
        const { fields, bytes } = await hammer2.readInode(file, access);
        if (options.verbose) dump = [...hexDump(bytes), ""];
        return fields;
      }, (fields) => [...dump, ...inodeFieldTexts(fields).map((field) => field.join(" = "))]);
    },
  }),
  command({
    name: "dumpchain",
    summary: "Print the part of a PFS's block tree that looking up a path brings into memory",
    operands: [location("A file or a directory"), {
      name: "FLAGS",
      optional: true,
      summary: "Print only the chains that have one of these flags; 0x1 is 'modified'",
    }],
    options: [SELECT, JSON_OPTION],
    examples: [{
      summary: "On the way to /etc",
      command: "hammerfs hammer2 dumpchain disk.img/etc",
    }],
    compatibility: differs(
      `It prints hammerfs's own chains to stdout, not the kernel's to the console, and so has no
      addresses or reference counts.`,
    ),
    run({ options, operands, access }) {
      const mask = operands.length < 2 ? ALL_CHAIN_FLAGS : parseInteger(operands[1], "a flag mask");
      const flags = mask === ALL_CHAIN_FLAGS ? undefined : mask;
      return reportOne(
        options,
        operands.slice(0, 1),
        (file) => hammer2.listChains(file, { ...access, flags }),
        (top) => chainLines(top, ""),
      );
    },
  }),
  command({
    name: "destroy",
    summary: "Remove directory entries without touching their inodes",
    description: `This is for an entry whose inode is damaged or gone. On a sound file it leaves an
      inode that nothing leads to; use 'hammerfs rm' for those.`,
    operands: [{ ...locations("The entry"), optional: false }],
    options: [quiet()],
    examples: [{ summary: "Drop an entry", command: "hammerfs hammer2 destroy disk.img/etc/motd" }],
    compatibility: WORKS,
    async run({ options, operands, access }) {
      await hammer2.destroyEntries(operands, {
        ...access,
        onResult: ({ location }) => say(options, location, "ok"),
      });
    },
  }),
  command({
    name: "destroy-inum",
    summary: "Remove inodes without touching the entries that name them",
    description: "This is for an inode that is damaged, or that no entry names.",
    operands: [{ name: "INUM", repeats: true, summary: "An inode number, such as 1025 or 0x401" }],
    options: [SELECT, quiet()],
    examples: [{
      summary: "Drop an inode",
      command: "hammerfs hammer2 -s disk.img destroy-inum 1025",
    }],
    compatibility: differs(
      "It prints 'ok' for an inode that it removed, where DragonFly may print an error.",
    ),
    run({ options, operands, access }) {
      const numbers = operands.map((text) => parseInteger(text, "an inode number"));
      return atSelected(options, [], (pfs) =>
        hammer2.destroyInodes(pfs, numbers, {
          ...access,
          onStart: () => say(options, `deleting inodes on ${pfs}`),
          onDestroy: (ino) => say(options, `${`${ino}`.padStart(16)} ok`),
        }));
    },
  }),
];

type SetterCall = CallOf<{ select: string | undefined; recursive: boolean; quiet: number }>;

function setCheck(call: SetterCall, check: string, given: readonly string[]): Promise<void> {
  return setModes(call, given, { check }, `check_algo=0x${hex(hammer2.parseCheck(check), 2)}`);
}

async function setModes(
  { options, access }: SetterCall,
  given: readonly string[],
  modes: { compress?: string; check?: string },
  note: string,
): Promise<void> {
  await hammer2.setStorageModes(selected(options, given), modes, {
    ...access,
    recursive: options.recursive,
    onChange: (file) => say(options, file, note),
  });
}

function statLine(stat: hammer2.StorageStat, width: number): string {
  const { location, copies, dataCount, inodeCount, compress, check, dataQuota, inodeQuota } = stat;
  return [
    padBytes(location, width),
    `${copies}`.padStart(3),
    sizeText(dataCount).padStart(9),
    countText(inodeCount).padStart(9),
    compress.padEnd(18),
    check.padEnd(12),
    dataQuota || inodeQuota ? `${sizeText(dataQuota)}/${countText(inodeQuota).padEnd(12)}` : "",
  ].join(" ");
}

function hexDump(bytes: Uint8Array): string[] {
  const pairs = Array.from(bytes, (byte) => hex(byte, 2).toUpperCase());
  return Array.from({ length: bytes.length / 16 }, (_, i) => {
    return pairs.slice(16 * i, 16 * i + 16).join(" ");
  });
}

function chainLines(
  { blockref, index, flags, name, children }: hammer2.ChainReport,
  indent: string,
): string[] {
  const { type, data_off, key, keybits, mirror_tid } = blockref;
  const title = `${indent ? "a" : "i"}-chain ${blockTypeText(type)}.${`${index}`.padEnd(3)}`;
  const range = `${hex(key)}/${`${keybits}`.padEnd(2)}`;
  return [
    `${indent}${title} ${hex(data_off)} ${range} mir=${hex(mirror_tid)}`,
    `${indent}      [${hex(flags, 8)}] (${name ?? "?"})${children.length > 0 ? " {" : ""}`,
    ...children.flatMap((child) => chainLines(child, `${indent}    `)),
    ...children.length > 0 ? [`${indent}}${name === undefined ? "" : `(${name})`}`] : [],
  ];
}

/** Decimal, or as in C, hexadecimal after `0x` and octal after `0`. */
function parseInteger(text: string, what: string): number {
  const value = /^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(text)
    ? Number(text.replace(/^0(?=\d)/, "0o"))
    : NaN;
  if (Number.isSafeInteger(value)) return value;
  throw new InputError(`'${text}' is not ${what}`);
}
