/** What follows `-o`, as mount(8) and fstab write it. */
import { InputError, UnsupportedError } from "../../core/fs/errors.ts";
import type { VolumeOptions } from "../../core/fs/volume.ts";
import { nearest } from "../../core/base/suggest.ts";

const MAX_COMMIT_SECONDS = 86_400;

/** The choices that hold for every mount of one volume. Undefined is the default. */
export interface SharedOptions
  extends Pick<VolumeOptions, "noHistory" | "fsyncMode" | "header" | "dedup" | "alwaysCompress"> {
  commitSeconds?: number;
}

export interface MountOptions {
  readOnly?: boolean;
  remount?: boolean;
  /** HAMMER: a transaction id, as 0x and hexadecimal digits. */
  asOf?: string;
  pfs?: string;
  partition?: string;
  /** HAMMER2: show a PFS as it is on this device, without its cluster. */
  local?: boolean;
  /** The switches that the kernel takes, as far as they were given. */
  kernel: Record<string, boolean>;
  shared: SharedOptions;
}

/** The kernel's switches, each with its opposite. */
const KERNEL_SWITCHES = [
  ["nosuid", "suid"],
  ["nodev", "dev"],
  ["noexec", "exec"],
  ["sync", "async"],
  ["dirsync"],
  ["allow_other", "noallow_other"],
  ["default_permissions"],
];

/** Reading never changes an access time, and the rest are meant for mount(8) or for init. */
const WITHOUT_EFFECT = [
  ...["noatime", "nodiratime", "relatime", "norelatime", "atime", "diratime", "lazytime"],
  ...["defaults", "auto", "noauto", "nofail", "_netdev", "loop"],
  ...["user", "nouser", "users", "owner", "group", "comment"],
];

const SWITCHES: Readonly<Record<string, (options: MountOptions) => unknown>> = {
  ro: (options) => options.readOnly = true,
  rdonly: (options) => options.readOnly = true,
  rw: (options) => options.readOnly = false,
  remount: (options) => options.remount = true,
  update: (options) => options.remount = true,
  local: (options) => options.local = true,
  nohistory: ({ shared }) => shared.noHistory = true,
  history: ({ shared }) => shared.noHistory = undefined,
  nodedup: ({ shared }) => shared.dedup = false,
  always_compress: ({ shared }) => shared.alwaysCompress = true,
};

const SETTINGS: Readonly<Record<string, (options: MountOptions, value: string) => unknown>> = {
  asof: (options, value) => options.asOf = parseTid(value),
  pfs: (options, value) => options.pfs = value,
  partition: (options, value) => options.partition = value,
  commit: ({ shared }, value) =>
    shared.commitSeconds = wholeNumber("commit", value, 1, MAX_COMMIT_SECONDS),
  fsync_mode: ({ shared }, value) =>
    shared.fsyncMode = wholeNumber("fsync_mode", value, 0, 4) as SharedOptions["fsyncMode"],
  header: ({ shared }, value) => shared.header = wholeNumber("header", value, 0, 3),
};

const WITH_EFFECT = [...Object.keys({ ...SWITCHES, ...SETTINGS }), ...KERNEL_SWITCHES.flat()];

/** Of two options that disagree, the later counts. With `sloppy`, an unknown one is passed over. */
export function parseMountOptions(lists: readonly string[], sloppy = false): MountOptions {
  const options: MountOptions = { kernel: {}, shared: {} };
  for (const item of splitMountOptions(lists, sloppy)) {
    const [name, value] = nameAndValue(item);
    if (Object.hasOwn(SETTINGS, name)) {
      if (!value) throw new InputError(`the mount option ${name} needs a value, as in ${name}=...`);
      SETTINGS[name](options, value.replace(/^"(.*)"$/s, "$1"));
      continue;
    }
    if (value !== undefined) throw new InputError(`the mount option ${name} takes no value`);
    const pair = KERNEL_SWITCHES.find((names) => names.includes(name));
    if (pair) options.kernel[pair[0]] = name === pair[0];
    else SWITCHES[name](options);
  }
  return options;
}

/** The options that have an effect, one by one. A comma within double quotes does not part them. */
export function splitMountOptions(lists: readonly string[], sloppy = false): string[] {
  return lists.flatMap((list) => list.match(/(?:"[^"]*"|[^,])+/g) ?? []).filter((item) => {
    const [name] = nameAndValue(item);
    if (WITH_EFFECT.includes(name)) return true;
    if (sloppy || WITHOUT_EFFECT.includes(name) || /^(x-|$)/i.test(name)) return false;
    return refuse(name);
  });
}

function nameAndValue(item: string): [string, string | undefined] {
  const [name, ...rest] = item.trim().split("=");
  return [name, rest.length > 0 ? rest.join("=") : undefined];
}

export function parseTid(text: string): string {
  if (/^0x[0-9a-f]{1,16}$/i.test(text)) return `0x${text.slice(2).toLowerCase().padStart(16, "0")}`;
  throw new InputError(`'${text}' is not a transaction id, such as 0x00000001007a1520`);
}

/** The options for the kernel. Root's mounts are open to all users, as a disk's would be. */
export function kernelOptions(given: MountOptions["kernel"], ro: boolean, uid: number): string[] {
  const all = { ro, noatime: true, nosuid: true, nodev: true, allow_other: uid === 0, ...given };
  const isEnforced = all.allow_other || given.default_permissions;
  return Object.entries({ ...all, default_permissions: isEnforced })
    .flatMap(([name, isOn]) => isOn ? [name] : []);
}

function wholeNumber(name: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new InputError(`the mount option ${name} takes ${min} to ${max}, not '${text}'`);
}

function refuse(name: string): never {
  if (name === "master" || name === "nomirror" || name === "strictatime") {
    throw new UnsupportedError(`the mount option ${name} is not supported`);
  }
  const near = nearest(name, [...WITH_EFFECT, ...WITHOUT_EFFECT]);
  throw new InputError(`unknown mount option '${name}'${near ? `; did you mean ${near}?` : ""}`);
}
