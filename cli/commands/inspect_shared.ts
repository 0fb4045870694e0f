/** What the commands that dump the medium or a file's history share. */
import { process } from "../../api/base.ts";
import { dragonflyText, type TextOptions } from "../../api/inspect.ts";
import { write } from "../framework/output.ts";

/** Sends a dump to stdout. Names are escaped on a terminal, and exact for a program. */
export function toStdout(): TextOptions {
  return { onOutput: write, escapeNames: process.isTerminal(1) };
}

/** A transaction id or an object id, as DragonFly writes it. */
export function idText(id: bigint): string {
  return `0x${dragonflyText.hex(BigInt.asUintN(64, id))}`;
}
