/** Finds and punches holes in files without libc, since `node:fs` can do neither. */
import { isZero } from "../../core/codec/wasm.ts";
import type { Extent } from "../../core/device/device.ts";
import { MiB } from "../../core/base/size.ts";
import { alignExtents, CHUNK_ALIGN } from "../../core/tree/events.ts";
import { fs, onDeno } from "./node.ts";
import { type HostFile, readAtLeast } from "./system.ts";

/** A shorter range is read and cleared in less time than a program takes to start. */
const LEAST_COMMAND_BYTES = 16 * MiB;

/** Punches a large hole with Linux's fallocate(1). False if that cannot be had. */
export function punchByCommand(fd: number, offset: number, length: number): boolean {
  const { process } = globalThis;
  if (length < LEAST_COMMAND_BYTES || process.platform !== "linux") return false;
  if (onDeno && Deno.permissions.querySync({ name: "run" }).state !== "granted") return false;
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  try {
    // The file's own name may have gone to another file, and /proc may be another namespace's.
    const { dev, ino } = fs().fstatSync(fd, { bigint: true });
    const path = `/proc/${process.pid}/fd/${fd}`;
    const named = fs().statSync(path, { bigint: true });
    if (named.dev !== dev || named.ino !== ino) return false;
    const args = ["--punch-hole", `--offset=${offset}`, `--length=${length}`, path];
    return spawnSync("fallocate", args, { stdio: "ignore" }).status === 0;
  } catch {
    // There is no /proc, or no permission to look at it.
    return false;
  }
}

/** The blocks of a file that are not all zeros, found by reading it. */
export function scanForData(file: HostFile, size: number): Extent[] {
  return alignExtents(filledBlocks(file, size), size);
}

function* filledBlocks(file: HostFile, size: number): Generator<Extent> {
  const buffer = new Uint8Array(MiB);
  for (let offset = 0; offset < size; offset += buffer.length) {
    const count = readAtLeast(file, buffer, offset);
    for (let at = 0; at < count; at += CHUNK_ALIGN) {
      const block = buffer.subarray(at, Math.min(at + CHUNK_ALIGN, count));
      if (!isZero(block)) yield { offset: offset + at, length: block.length };
    }
  }
}
