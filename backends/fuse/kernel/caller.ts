/**
 * Where the kernel enforces permissions, it answers access(2) itself, from a file's mode, and FUSE
 * cannot tell it that the file is immutable. It does ask for the attributes first, and /proc shows
 * which call is waiting for them.
 */
import { WRITE } from "../../../core/fs/access.ts";

/** For access, faccessat and faccessat2: the system call's number, and which argument is the mode. */
const MODE_ARGUMENT: Readonly<Record<string, Record<number, number>>> = {
  x86_64: { 21: 1, 269: 2, 439: 2 },
  aarch64: { 48: 2, 439: 2 },
};
/** A thread shows as running until it has gone to sleep on its request. */
const MAX_LOOKS = 100;

/** Whether a thread is in access(2) with W_OK. False if this process may not look at it. */
export async function isTestingWriteAccess(thread: number): Promise<boolean> {
  for (let looks = 0; looks < MAX_LOOKS; looks++) {
    const line = await Deno.readTextFile(`/proc/${thread}/syscall`).catch(() => "");
    if (line.startsWith("running")) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      continue;
    }
    const [call, ...args] = line.split(" ");
    const at = MODE_ARGUMENT[Deno.build.arch]?.[parseInt(call)];
    return at !== undefined && (BigInt(args[at]) & BigInt(WRITE)) !== 0n;
  }
  return false;
}
