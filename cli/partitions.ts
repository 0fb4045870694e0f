/** Keeps what `--partition` asked for, for whichever code opens the command's disks. */
import { type Invocation, invocation } from "./invocation.ts";

const given = new WeakMap<Invocation, readonly string[]>();

export function setPartitionChoices(values: readonly string[]): void {
  given.set(invocation(), values);
}

/** Each is `ID` or `DISK=ID`. */
export function partitionChoices(): readonly string[] {
  return given.get(invocation()) ?? [];
}
