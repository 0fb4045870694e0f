/** The options and handlers that `mount`, DragonFly's programs and mount(8)'s helpers share. */
import type { FormatName } from "../../api/base.ts";
import { listMounts, mount, unmount } from "../../api/mount.ts";
import type {
  CallOf,
  Command,
  JSON_OPTION,
  Operand,
  Option,
  OptionValues,
} from "../framework/command.ts";
import { print, printJson, reportError, shown } from "../framework/output.ts";

export const ANY_FORMAT =
  `For either format: ro, rw, pfs=NAME, partition=ID, commit=SECONDS (default: 5),
  sync, dirsync, suid, dev, noexec, allow_other, noallow_other and default_permissions.`;
export const HAMMER_ONLY = `For HAMMER: nohistory, asof=TID and fsync_mode=0 to 4 (default: 2).`;
export const HAMMER2_ONLY = `For HAMMER2: local, nodedup, always_compress and header=N.`;
export const SERVING =
  `A process in the background serves the mount through FUSE, and the command returns
  when it is ready. Root needs only /dev/fuse; other users also need fusermount3. Changes are
  committed every few seconds, on fsync, and before 'hammerfs umount' returns.`;

export const OPTIONS = {
  name: "options",
  short: "o",
  value: "OPTION[,...]",
  repeats: true,
  summary: "Mount options",
} as const satisfies Option;
export const VERBOSE = {
  name: "verbose",
  short: "v",
  summary: "Say what was mounted",
} as const satisfies Option;
export const COMMON = [
  OPTIONS,
  { name: "read-only", short: "r", summary: "The same as -o ro" },
  { name: "foreground", short: "f", summary: "Serve the mount from this process, until it ends" },
  {
    name: "update",
    short: "u",
    summary: "Change the mount on DIR to read-write, or by -o ro back",
  },
  VERBOSE,
] as const satisfies Option[];
export const AS_OF = {
  name: "as-of",
  short: "T",
  value: "TID",
  summary: "HAMMER: show the file system as of this transaction id, read-only",
} as const satisfies Option;
/** mount(8) and umount(8) pass this on to their helpers. */
export const NO_MTAB = {
  name: "no-mtab",
  short: "n",
  summary: "Leave /etc/mtab alone, as always",
} as const satisfies Option;

export const SOURCE: Operand = {
  name: "LOCATION",
  optional: true,
  complete: "file",
  summary: "An image or a device, with @PFS or a directory in it if wanted",
};
export const DIRECTORY: Operand = {
  name: "DIR",
  complete: "directory",
  summary: "The mount point",
};

export const UNMOUNT = {
  description: `It returns when everything is on the device, and fails if that could not be done.
    Naming an image unmounts all its mounts.`,
  operands: [{ ...DIRECTORY, repeats: true, summary: "A mount point, or a mounted image" }],
  options: [
    { name: "lazy", short: "l", summary: "Commit and detach now, and end when the last user does" },
    { name: "force", short: "f", summary: "Commit and end now, even if it is in use" },
  ],
  run: runUnmount,
} as const satisfies Partial<Omit<Command, "run">> & { run: unknown };

type MountValues = OptionValues<[...typeof COMMON, typeof AS_OF, typeof JSON_OPTION]>;

export async function runMount(
  { options, operands, access }: CallOf<Partial<MountValues & { fake: boolean; sloppy: boolean }>>,
  type?: FormatName,
): Promise<void> {
  const directory = operands.at(-1);
  if (directory === undefined) return await printMounts(options.json);
  const { readOnly, update, asOf, sloppy, foreground, fake: dryRun } = options;
  const made = await mount(operands.slice(0, -1).join(":"), directory, {
    ...access,
    ...{ options: options.options, readOnly, update, asOf, sloppy, foreground, dryRun, type },
  });
  if (made && options.verbose) print(shown(`${made.source} on ${made.mountPoint}`));
  if (made && options.json) printJson(made);
}

async function printMounts(asJson = false): Promise<void> {
  const mounts = await listMounts();
  if (asJson) return printJson(mounts);
  for (const { source, mountPoint, type, readOnly, error } of mounts) {
    const why = error === undefined ? "" : `: stopped writing after ${error}`;
    print(shown(`${source} on ${mountPoint} (${type}, ${readOnly ? "ro" : "rw"})${why}`));
  }
}

async function runUnmount(
  { options, operands, access }: CallOf<{ lazy: boolean; force: boolean; verbose?: boolean }>,
): Promise<void> {
  for (const target of operands) {
    try {
      await unmount(target, { ...access, lazy: options.lazy, force: options.force });
      if (options.verbose) print(shown(`${target} unmounted`));
    } catch (error) {
      reportError(error, target);
    }
  }
}
