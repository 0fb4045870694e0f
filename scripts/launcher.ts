#!/usr/bin/env node
/**
 * The npm package's command. It runs the bundle beside it under the Deno that npm installed, which
 * can call libc. Where there is none, Node runs the bundle itself, with the portable host.
 */
import { spawn, type StdioOptions } from "node:child_process";
import { existsSync, fstatSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

const BUNDLE = new URL("hammerfs.js", import.meta.url);
const COMMAND_LINE = "/proc/self/cmdline";
const SIGNALS = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"] as const;
/** Runs its arguments with their escapes undone. The x keeps final newlines. */
const UNESCAPE = `for a do a=$(printf %bx "$a"); set -- "$@" "\${a%x}"; shift; done; exec "$@"`;

/** Straight from the platform's package, so that it matters not whether install scripts ran. */
function findDeno(): string | undefined {
  const { platform, arch } = process;
  const name = `@deno/${platform}-${arch}${platform === "linux" ? "-glibc" : ""}`;
  try {
    const parent = createRequire(import.meta.url).resolve("deno/package.json");
    return createRequire(parent).resolve(`${name}/deno${platform === "win32" ? ".exe" : ""}`);
  } catch {
    return undefined;
  }
}

/** Node can neither take nor pass bytes that are not UTF-8, but Linux and a shell can. */
function withExactArguments(command: string[], args: string[]): string[] {
  const isLossy = args.some((arg) => arg.includes("\ufffd")) && existsSync(COMMAND_LINE);
  if (!isLossy) return [...command, ...args];
  const escape = (byte: string): string => `\\0${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  const exact = readFileSync(COMMAND_LINE, "latin1").split("\0").slice(-args.length - 1, -1);
  return [
    ...["/bin/sh", "-c", UNESCAPE, "hammerfs"],
    ...command.map((word) => word.replaceAll("\\", escape)),
    ...exact.map((arg) => arg.replace(/[\\\x80-\xff]/g, escape)),
  ];
}

/** Node keeps other descriptors from its children, even those that `<(...)` has named. */
function descriptors(args: string[]): StdioOptions {
  const passed: (number | "ignore")[] = [0, 1, 2];
  for (const [, digits] of args.join("\0").matchAll(/\/(?:dev|proc\/self)\/fd\/(\d+)/g)) {
    const fd = Number(digits);
    if (!isOpen(fd)) continue;
    while (passed.length < fd) passed.push("ignore");
    passed[fd] = fd;
  }
  return passed;
}

function isOpen(fd: number): boolean {
  try {
    fstatSync(fd);
    return true;
  } catch {
    return false;
  }
}

/** Ends this process as Deno's ends. Returns only if Deno cannot be started. */
function runUnder(deno: string, args: string[]): Promise<void> {
  const command = [deno, "run", "--allow-all", "--no-config", "--no-lock", fileURLToPath(BUNDLE)];
  const [program, ...rest] = withExactArguments(command, args);
  const env = { ...process.env, DENO_NO_UPDATE_CHECK: "1" };
  // On Windows the console tells both processes, and `kill` would give the child no time to clean up.
  const forward = (signal: NodeJS.Signals): unknown =>
    process.platform === "win32" || child.kill(signal);
  const stopForwarding = (): void => SIGNALS.forEach((signal) => process.off(signal, forward));
  SIGNALS.forEach((signal) => process.on(signal, forward));
  const child = spawn(program, rest, { env, stdio: descriptors(args) });
  child.on("exit", (status, signal) => {
    stopForwarding();
    if (signal) process.kill(process.pid, signal);
    process.exit(status ?? 128 + constants.signals[signal!]);
  });
  return new Promise((resolve) => {
    child.on("error", () => child.pid === undefined && resolve(stopForwarding()));
  });
}

const args = process.argv.slice(2);
process.env.HAMMERFS_ARGV0 = process.argv[1];
const isQuickerHere = "Deno" in globalThis || args.join(" ") === "--version";
const deno = isQuickerHere ? undefined : findDeno();
if (deno) await runUnder(deno, args);
await import(BUNDLE.href);
