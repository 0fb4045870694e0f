/** The directives that act on single files. */
import { InputError } from "../../core/fs/errors.ts";
import type { Chain } from "../../core/hammer2/engine/chain.ts";
import { descendants } from "../../core/hammer2/inspect/descendants.ts";
import {
  type BlockrefRecord,
  blockrefRecord,
  inodeName,
  inodeRecord,
} from "../../core/hammer2/inspect/records.ts";
import { Inode } from "../../core/hammer2/ondisk/layout.ts";
import {
  formatCheck,
  formatCompression,
  parseCheck,
  parseCompression,
} from "../../core/hammer2/ondisk/modes.ts";
import { joinPath } from "../../core/fs/names.ts";
import type { Call, Handler } from "../framework/command.ts";
import { attempt, isContinued, reportError } from "../framework/output.ts";
import { inodeFieldTexts } from "../../api/inspect.ts";
import {
  blockTypeText,
  countText,
  hex,
  padBytes,
  sizeText,
  widestBytes,
} from "../framework/columns.ts";
import { confirm, eachTarget, onFiles, report, selected } from "./targets.ts";

const ALL_CHAIN_FLAGS = 0xffff_ffff;
const CHAIN_MODIFIED = 0x1;

export function setCompression(call: Call): Promise<void> {
  const [compress, ...paths] = call.operands;
  return setModes(call, paths, { compress }, `comp_algo=0x${hex(parseCompression(compress), 2)}`);
}

/** Without a `code`, the first operand is one. */
export function checkSetter(code?: string): Handler {
  return (call) => {
    const [check, ...paths] = code === undefined ? call.operands : [code, ...call.operands];
    return setModes(call, paths, { check }, `check_algo=0x${hex(parseCheck(check), 2)}`);
  };
}

function setModes(
  call: Call,
  paths: readonly string[],
  modes: { compress?: string; check?: string },
  note: string,
): Promise<void> {
  return eachTarget(onFiles(call), selected(call, paths), "write", (target) => {
    const { fs, ino, type } = target.file();
    fs.setModes(ino, modes);
    confirm(call, target.text, note);
    if (!call.has("recursive") || type !== "directory") return;
    const walk = descendants(fs, ino, (error, path) => {
      reportError(error, joinPath(target.text, path));
    });
    for (const below of walk) {
      const text = joinPath(target.text, below.path);
      if (attempt(text, () => fs.setModes(below.ino, modes))) confirm(call, text, note);
    }
  });
}

export function stat(call: Call): Promise<void> {
  const texts = selected(call, call.operands);
  const width = Math.max(16, widestBytes(texts));
  // The heading waits for the first row, since the command may yet be handed to a mount.
  const heading = isContinued() ? [] : [
    `${"PATH".padEnd(width)} ncp  data-use inode-use comp               check        quota`,
  ];
  return report(onFiles(call), texts, "read", (target) => {
    const { fs, ino } = target.file();
    const { inode, dataCount, inodeCount } = fs.inspect(ino);
    return {
      copies: inode.ncopies,
      dataCount,
      inodeCount,
      compress: formatCompression(inode.comp_algo),
      check: formatCheck(inode.check_algo),
      dataQuota: inode.data_quota,
      inodeQuota: inode.inode_quota,
    };
  }, ({ copies, dataCount, inodeCount, compress, check, dataQuota, inodeQuota }, text) => [
    ...heading.splice(0),
    [
      padBytes(text, width),
      `${copies}`.padStart(3),
      sizeText(dataCount).padStart(9),
      countText(inodeCount).padStart(9),
      compress.padEnd(18),
      check.padEnd(12),
      dataQuota || inodeQuota ? `${sizeText(dataQuota)}/${countText(inodeQuota).padEnd(12)}` : "",
    ].join(" "),
  ]);
}

export function printInode(call: Call): Promise<void> {
  let stored: string[] = [];
  return report(onFiles(call), selected(call, call.operands), "read", (target) => {
    const { fs, ino } = target.file();
    const { inode } = fs.inspect(ino);
    if (call.has("verbose")) stored = [...hexDump(inode.slice(0, Inode.OFFSET.filename)), ""];
    return inodeRecord(inode);
  }, (inode) => [...stored, ...inodeFieldTexts(inode).map((field) => field.join(" = "))]);
}

function hexDump(bytes: Uint8Array): string[] {
  const pairs = Array.from(bytes, (byte) => hex(byte, 2).toUpperCase());
  return Array.from({ length: bytes.length / 16 }, (_, i) => {
    return pairs.slice(16 * i, 16 * i + 16).join(" ");
  });
}

interface ChainReport {
  blockref: BlockrefRecord;
  index: number;
  flags: number;
  name?: string;
  children: ChainReport[];
}

export function dumpChains(call: Call): Promise<void> {
  const [, maskText] = call.operands;
  const mask = maskText === undefined ? ALL_CHAIN_FLAGS : parseInteger(maskText, "a flag mask");
  const describe = (chain: Chain, index: number): ChainReport => ({
    blockref: blockrefRecord(chain),
    index,
    flags: chain.owner ? CHAIN_MODIFIED : 0,
    name: chain.inode && inodeName(chain.inode),
    children: (chain.children ?? [])
      .flatMap((child, i) => child.inode || child.children ? [describe(child, i)] : [])
      .filter(({ flags }) => mask === ALL_CHAIN_FLAGS || flags & mask),
  });
  return report(call, selected(call, call.operands.slice(0, 1)), "read", (target) => {
    const { fs, ino } = target.file();
    fs.inspect(ino);
    return describe(fs.chains(), 0);
  }, (top) => chainLines(top, ""));
}

function chainLines(
  { blockref, index, flags, name, children }: ChainReport,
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

export function destroyEntries(call: Call): Promise<void> {
  return eachTarget(onFiles(call), call.operands, "write", (target) => {
    const { fs, directory, name } = target.entry();
    fs.destroyEntry(directory, name);
    fs.commit();
    confirm(call, target.text, "ok");
  });
}

export function destroyInodes(call: Call): Promise<void> {
  const numbers = call.operands.map((text) => parseInteger(text, "an inode number"));
  return eachTarget(call, selected(call), "write", (target) => {
    const { fs } = target.file();
    confirm(call, `deleting inodes on ${target.text}`);
    for (const ino of numbers) {
      if (!attempt(`inode ${ino}`, () => fs.destroyInode(ino))) continue;
      fs.commit();
      confirm(call, `${`${ino}`.padStart(16)} ok`);
    }
  });
}

/** Decimal, or as in C, hexadecimal after `0x` and octal after `0`. */
function parseInteger(text: string, what: string): number {
  const value = /^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(text)
    ? Number(text.replace(/^0(?=\d)/, "0o"))
    : NaN;
  if (Number.isSafeInteger(value)) return value;
  throw new InputError(`'${text}' is not ${what}`);
}
