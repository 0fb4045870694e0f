/** Reads and writes TIDs (transaction ids) and the settings of a PFS, as DragonFly does. */
import { InputError, nearest } from "../../../api/base.ts";
import { formatTid, type PfsSettings, type PfsStatus } from "../../../api/hammer.ts";
import { shown } from "../../framework/output.ts";

/** From this version on, snapshots and the configuration are kept in the metadata. */
export const SNAPSHOT_RECORDS_VERSION = 3;
const DAY = 86_400;

const SETTINGS: Readonly<Record<string, (value: string) => Partial<PfsSettings>>> = {
  "sync-beg-tid": (value) => ({ syncBeginTid: parseTid(value) }),
  "sync-end-tid": (value) => ({ syncEndTid: parseTid(value) }),
  "shared-uuid": (sharedUuid) => ({ sharedUuid }),
  "unique-uuid": (uniqueUuid) => ({ uniqueUuid }),
  "label": (label) => ({ label }),
  "snapshots": (snapshots) => {
    if (snapshots !== "") return { snapshots };
    throw new InputError("snapshots= needs a path; snapshots-clear goes back to the default");
  },
  "snapshots-clear": () => ({ snapshots: "" }),
  "prune-min": (value) => ({ pruneMinSeconds: parseAge(value) }),
};

/** Reads operands of the form NAME=VALUE. */
export function parseSettings(words: readonly string[]): Partial<PfsSettings> {
  return Object.assign(
    {},
    ...words.map((word) => {
      const [, name, value] = /^([^=]*)(?:=(.*))?$/s.exec(word)!;
      if (!Object.hasOwn(SETTINGS, name)) {
        const [names, near] = [Object.keys(SETTINGS), nearest(name, Object.keys(SETTINGS))];
        const hint = near ? `did you mean ${near}?` : `there are ${names.join(", ")}`;
        throw new InputError(`a PFS has no option '${name}'; ${hint}`);
      }
      if (value === undefined && name !== "snapshots-clear") {
        throw new InputError(`write the option as ${name}=VALUE`);
      }
      if (/^"(.*[^"])?$/s.test(value ?? "")) throw new InputError(`${word} has an unclosed quote`);
      return SETTINGS[name]((value ?? "").replace(/^"(.*)"$/s, "$1"));
    }),
  );
}

export function isTid(text: string): boolean {
  return /^(0x)?[0-9a-f]{1,16}$/i.test(text);
}

/** A TID is written in hexadecimal, with or without `0x`. */
export function parseTid(text: string): bigint {
  if (isTid(text)) return BigInt(`0x${text.replace(/^0x/i, "")}`);
  throw new InputError(`'${text}' is not a transaction id like 0x00000001000080a0`);
}

function parseAge(text: string): number {
  const match = /^(?:(\d+)d(?:$|\/(?=\d)))?(?:(\d+)(?::(\d+)(?::(\d+))?)?)?$/i.exec(text);
  if (!match || text === "") {
    throw new InputError(`prune-min takes Nd or [Nd/]hh[:mm[:ss]], not '${text}'`);
  }
  const [days, hours, minutes, seconds] = match.slice(1).map((digits = "0") => Number(digits));
  return days * DAY + hours * 3600 + minutes * 60 + seconds;
}

/** Writes an age such as `3d/04:05:06`. */
export function ageText(seconds: number): string {
  const clock = new Date(Math.max(seconds, 0) % DAY * 1000).toISOString().slice(11, 19);
  return `${Math.floor(seconds / DAY)}d/${clock}`;
}

/** With the file system's version, it also says where the snapshots go by default. */
export function pfsLines(status: PfsStatus, version?: number): string[] {
  const { slave, snapshots } = status;
  const standard = version !== undefined && version >= SNAPSHOT_RECORDS_VERSION
    ? "defaults to /var/hammer/<pfs>"
    : slave
    ? "not set for slave"
    : "for master defaults to <pfs>/snapshots";
  return [
    `sync-beg-tid=${formatTid(status.syncBeginTid)}`,
    `sync-end-tid=${formatTid(status.syncEndTid)}`,
    `shared-uuid=${status.sharedUuid}`,
    `unique-uuid=${status.uniqueUuid}`,
    `label="${shown(status.label)}"`,
    ...snapshots ? [`snapshots="${shown(snapshots)}"`] : [],
    `prune-min=${ageText(status.pruneMinSeconds).replace(/^0d\/(.*)|\/00:00:00$/, "$1")}`,
    `operating as a ${slave ? "SLAVE" : "MASTER"}`,
    ...snapshots || version === undefined ? [] : [`snapshots directory ${standard}`],
  ].map((line) => `    ${line}`);
}

/** For --json: transaction ids are written as everywhere else, in hexadecimal. */
export function withHexTids(value: unknown): unknown {
  return JSON.parse(
    JSON.stringify(value, (_, item) => typeof item === "bigint" ? formatTid(item) : item),
  );
}
