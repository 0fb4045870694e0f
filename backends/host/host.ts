/** The process and its files. Importing this needs no permission: the first use picks a `System`. */
import { decodeName } from "../../core/fs/names.ts";
import { linuxSystem } from "./linux.ts";
import { onDeno, onWindows } from "./node.ts";
import { portableSystem } from "./portable.ts";
import { closing, type HostStat, type System, writeFully } from "./system.ts";

export type { HostStat };

export interface HostInput {
  /** Returns 0 at the end. */
  read(into: Uint8Array): number;
  close(): void;
}

let chosen: System | undefined;

/** libc where it can be had, unless HAMMERFS_HOST is "portable". */
export function system(): System {
  chosen ??= host.env("HAMMERFS_HOST") === "portable" ? undefined : linuxSystem();
  return chosen ??= portableSystem();
}

/** Replaces the choice, or with undefined has it made afresh. Open files are not affected. */
export function useSystem(replacement: System | undefined): void {
  chosen = replacement;
}

export const host = {
  /** Undefined if there is no such file. */
  stat(path: string): HostStat | undefined {
    return system().cwd.stat(path, true);
  },

  lstat(path: string): HostStat | undefined {
    return system().cwd.stat(path);
  },

  /** "-" is standard input. */
  openInput(path: string): HostInput {
    if (path !== "-") return system().cwd.open(path);
    const stdin = system().stdio(0);
    return { read: (into) => stdin.read(into), close: () => {} };
  },

  /** Reads to the end, so a pipe will do. "-" is standard input. */
  readFile(path: string): Uint8Array {
    return closing(host.openInput(path), (input) => {
      let bytes = new Uint8Array(16384);
      for (let length = 0;;) {
        const count = input.read(bytes.subarray(length));
        if (count === 0) return bytes.subarray(0, length);
        if ((length += count) < bytes.length) continue;
        const full = bytes;
        bytes = new Uint8Array(2 * length);
        bytes.set(full);
      }
    });
  },

  /** Reads some of standard input. Under Deno, other work goes on meanwhile. */
  async read(into: Uint8Array): Promise<number> {
    return onDeno ? await Deno.stdin.read(into) ?? 0 : system().stdio(0).read(into);
  },

  /** Fails with EPIPE on a closed pipe. */
  writeAll(fd: 1 | 2, bytes: Uint8Array): void {
    writeFully(system().stdio(fd), bytes);
  },

  isTerminal(fd: 0 | 1 | 2): boolean {
    if (onDeno) return [Deno.stdin, Deno.stdout, Deno.stderr][fd].isTerminal();
    return globalThis.process.getBuiltinModule("node:tty").isatty(fd);
  },

  /** Undefined also where there is no permission to look. */
  env(name: string): string | undefined {
    if (!onDeno) return globalThis.process.env[name];
    const { state } = Deno.permissions.querySync({ name: "env", variable: name });
    return state === "granted" ? Deno.env.get(name) : undefined;
  },

  /** The program's arguments. On Linux, bytes that are not UTF-8 are kept. */
  args(): string[] {
    const args = onDeno ? Deno.args : globalThis.process.argv.slice(2);
    if (!args.some((arg) => arg.includes("\ufffd")) || !system().bytesInNames) return [...args];
    if (!host.stat("/proc/self/cmdline")) return [...args];
    return decodeName(host.readFile("/proc/self/cmdline")).split("\0").slice(-args.length - 1, -1);
  },

  exit(code: number): never {
    return onDeno ? Deno.exit(code) : globalThis.process.exit(code);
  },

  /** 0 on Windows, which has no such ids. */
  uid(): number {
    return (onDeno ? Deno.uid() : globalThis.process.getuid?.()) ?? 0;
  },

  gid(): number {
    return (onDeno ? Deno.gid() : globalThis.process.getgid?.()) ?? 0;
  },

  umask(): number {
    if (onWindows()) return 0o022;
    return onDeno ? Deno.umask() : globalThis.process.umask();
  },
};
