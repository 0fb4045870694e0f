/** The binding to `node:fs`, which is loaded on first use: its paths and its errors. */
import { FsError, HammerfsError, isErrorCode, UnsupportedError } from "../../core/fs/errors.ts";
import { decodeName, encodeName } from "../../core/fs/names.ts";

export const onDeno: boolean = typeof Deno !== "undefined";

export function onWindows(): boolean {
  return onDeno ? Deno.build.os === "windows" : globalThis.process.platform === "win32";
}

export function fs(): typeof import("node:fs") {
  return globalThis.process.getBuiltinModule("node:fs");
}

export const AS_BYTES = { encoding: "buffer" } as const;

/** Deno may answer with text although it was asked for bytes. */
export function toName(answer: string | Uint8Array): string {
  return typeof answer === "string" ? answer : decodeName(answer);
}

/** Whether a name stands for bytes that are not UTF-8. */
export function hasRawBytes(name: string): boolean {
  return /\p{Cs}/u.test(name);
}

/** Node takes such bytes as a Buffer, wherever it takes a string. Deno would replace them. */
export function nativePath(path: string): string {
  if (path.includes("\0")) throw new FsError("EINVAL", "a path cannot hold a zero byte");
  if (!hasRawBytes(path)) return path;
  if (onDeno) throw new UnsupportedError("names that are not UTF-8 need Linux and --allow-ffi");
  const { Buffer } = globalThis.process.getBuiltinModule("node:buffer");
  return Buffer.from(encodeName(path)) as unknown as string;
}

/** Runs `use`, and turns the runtime's system errors into `FsError`s. */
export function call<T>(syscall: string, path: string, use: () => T): T {
  try {
    return use();
  } catch (cause) {
    throw translate(cause as Error & { code?: unknown })?.during(syscall, path) ?? cause;
  }
}

function translate(cause: Error & { code?: unknown }): FsError | undefined {
  if (cause instanceof HammerfsError) return cause instanceof FsError ? cause : undefined;
  if (cause.name === "NotCapable") return new FsError("EACCES", cause.message, { cause });
  if (isErrorCode(cause.code)) return new FsError(cause.code, undefined, { cause });
  if (cause instanceof TypeError || cause instanceof RangeError) return undefined;
  return new FsError("EIO", cause.message.split("\n")[0], { cause });
}
