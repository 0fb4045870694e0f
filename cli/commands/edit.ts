/** The commands that change the files in an image: `cp`, `mv`, `rm`, `mkdir` and `ln`. */
import { InputError } from "../../api/base.ts";
import { copy, link, mkdir, move, remove } from "../../api/files.ts";
import {
  type Command,
  command,
  HEADER_OPTION,
  type Option,
  WRITE_OPTIONS,
} from "../framework/command.ts";
import { print, progress, shown } from "../framework/output.ts";

const RECURSE = {
  name: "recurse",
  short: "R",
  summary: "The same as -r",
} as const satisfies Option;
const NO_TARGET_DIRECTORY = {
  name: "no-target-directory",
  short: "T",
  summary: "Take the last operand as the new name, even if it is a directory",
} as const satisfies Option;

export const COMMANDS: readonly Command[] = [
  command({
    name: "cp",
    summary: "Copy files into, out of, within and between images",
    description: `A file is replaced only when its successor is complete, so other hard links to the
      old one keep the old contents. Holes, and hard links within a tree, are kept. With -r, symlinks
      are copied as such, and the name of an image stands for all that it holds. Without -p, a new
      file in an image belongs to the owner of its directory.`,
    operands: [
      { name: "SOURCE", repeats: true, complete: "file", summary: "A location or a host path" },
      { name: "TARGET", complete: "file", summary: "The copy, or a directory to hold it" },
    ],
    options: [
      { name: "recursive", short: "r", summary: "Copy directories" },
      RECURSE,
      { name: "preserve", short: "p", summary: "Keep modes, owners, flags and times" },
      { name: "archive", short: "a", summary: "The same as -rp" },
      { name: "no-clobber", short: "n", summary: "Leave existing files alone" },
      { name: "force", short: "f", summary: "Replace files that cannot be opened for writing" },
      NO_TARGET_DIRECTORY,
      { name: "verbose", short: "v", summary: "Name each file as it is copied" },
      HEADER_OPTION,
      ...WRITE_OPTIONS,
    ],
    examples: [
      { summary: "Into an image", command: "hammerfs cp notes.txt disk.img/etc/" },
      { summary: "Out of one", command: "hammerfs cp -a disk.img/etc etc-copy" },
    ],
    async run({ operands, options, access }): Promise<void> {
      const show = progress("Copying");
      await copy(...sourcesAndTarget(operands), {
        ...access,
        recursive: options.recursive || options.recurse || options.archive,
        preserve: options.preserve || options.archive,
        keepExisting: options.noClobber,
        force: options.force,
        noTargetDirectory: options.noTargetDirectory,
        onCopied: options.verbose ? printPair : undefined,
        onProgress: ({ bytes }) => show(bytes),
      });
    },
  }),
  command({
    name: "mv",
    summary: "Move or rename files in an image",
    description: "Both ends must be in the same PFS. Between others, use cp -a and then rm.",
    operands: [
      { name: "SOURCE", repeats: true, complete: "file", summary: "What to move" },
      { name: "TARGET", complete: "file", summary: "The new name, or a directory to move into" },
    ],
    options: [
      { name: "no-clobber", short: "n", summary: "Leave existing files alone" },
      { name: "force", short: "f", summary: "Replace existing files, even with -n" },
      NO_TARGET_DIRECTORY,
      { name: "verbose", short: "v", summary: "Name each file as it is moved" },
    ],
    examples: [{
      summary: "Rename",
      command: "hammerfs mv disk.img/etc/motd disk.img/etc/motd.old",
    }],
    run: ({ operands, options, access }) =>
      move(...sourcesAndTarget(operands), {
        ...access,
        keepExisting: options.noClobber && !options.force,
        noTargetDirectory: options.noTargetDirectory,
        onMoved: options.verbose ? printPair : undefined,
      }),
  }),
  command({
    name: "rm",
    summary: "Remove files from an image",
    description: `Works on a full image. A file that its flags protect is reported and stays; the
      rest still go.`,
    operands: [{ name: "LOCATION", repeats: true, complete: "file", summary: "What to remove" }],
    options: [
      { name: "recursive", short: "r", summary: "Remove directories and what they hold" },
      RECURSE,
      { name: "dir", short: "d", summary: "Remove empty directories" },
      { name: "force", short: "f", summary: "Ignore what does not exist" },
      { name: "verbose", short: "v", summary: "Name each file as it is removed" },
    ],
    examples: [{ summary: "Remove a tree", command: "hammerfs rm -r disk.img/etc" }],
    run: ({ operands, options, access }) =>
      remove(operands, {
        ...access,
        recursive: options.recursive || options.recurse,
        emptyDirectories: options.dir,
        ignoreMissing: options.force,
        onRemoved: options.verbose ? (location) => print(shown(location)) : undefined,
      }),
  }),
  command({
    name: "mkdir",
    summary: "Make directories in an image",
    description: "A new directory belongs to the owner of its parent.",
    operands: [{
      name: "LOCATION",
      repeats: true,
      complete: "file",
      summary: "The directory to make",
    }],
    options: [
      { name: "parents", short: "p", summary: "Make missing parents, and accept what exists" },
      { name: "mode", short: "m", value: "MODE", summary: "The permissions, in octal" },
    ],
    examples: [{ summary: "With its parents", command: "hammerfs mkdir -p disk.img/var/log" }],
    run: ({ operands, options: { parents, mode }, access }) =>
      mkdir(operands, { ...access, parents, mode: mode === undefined ? mode : parseMode(mode) }),
  }),
  command({
    name: "ln",
    summary: "Make links in an image",
    operands: [
      {
        name: "TARGET",
        repeats: true,
        complete: "file",
        summary: "A location, or with -s the text of the link",
      },
      { name: "LINK", complete: "file", summary: "The link, or a directory to hold it" },
    ],
    options: [
      { name: "symbolic", short: "s", summary: "Make symbolic links" },
      { name: "force", short: "f", summary: "Replace existing files" },
      { name: "no-dereference", short: "n", summary: "Take a symlink to a directory as a file" },
      NO_TARGET_DIRECTORY,
    ],
    examples: [{ summary: "A symbolic link", command: "hammerfs ln -s etc/motd disk.img/motd" }],
    async run({ operands, options, access }): Promise<void> {
      await link(...sourcesAndTarget(operands), { ...access, ...options });
    },
  }),
];

function sourcesAndTarget(operands: readonly string[]): [sources: string[], target: string] {
  return [operands.slice(0, -1), operands[operands.length - 1]];
}

function printPair(from: string, to: string): void {
  print(`${shown(from)} -> ${shown(to)}`);
}

function parseMode(text: string): number {
  if (/^0*[0-7]{1,4}$/.test(text)) return parseInt(text, 8);
  throw new InputError(`'${text}' is not a mode; write one in octal, like 755`);
}
