/** Reproducible builds: equal input gives equal bytes, and different input different UUIDs. */
import { builtin } from "../base/builtin.ts";
import { isZero, xxh64 } from "../codec/wasm.ts";
import { InputError } from "../fs/errors.ts";
import type { Attributes } from "../fs/filesystem.ts";
import { CHUNK_ALIGN, type TreeEntry, type TreeEvent, type TreeSink } from "./events.ts";

/** Beyond this, microseconds no longer fit a number. It is in the year 2255. */
const MAX_EPOCH = Math.floor(Number.MAX_SAFE_INTEGER / 1e6);

/** Reads the value of SOURCE_DATE_EPOCH into microseconds. */
export function parseEpoch(seconds: number | string): number {
  if (/^\s*\d+\s*$/.test(`${seconds}`) && Number(seconds) <= MAX_EPOCH) {
    return Number(seconds) * 1e6;
  }
  throw new InputError(
    `SOURCE_DATE_EPOCH is '${seconds}'; it must be whole seconds since 1970, as 'date +%s' prints`,
  );
}

/** Of a file's times only the mtime is part of the input, and only up to the epoch. */
export function clampedTimes(mtimeUs: number, epochUs: number): Partial<Attributes> {
  const timeUs = Math.min(mtimeUs, epochUs);
  return { mtimeUs: timeUs, atimeUs: timeUs, ctimeUs: timeUs, birthtimeUs: timeUs };
}

/**
 * Passes on a sorted tree in a form that does not show where it came from: times are clamped, data
 * comes a block at a time, and blocks of zeros become holes. It digests all that it passes on.
 */
export class CanonicalSink implements TreeSink {
  readonly #inner: TreeSink;
  readonly #epochUs: number;
  readonly #hash = builtin("node:crypto").createHash("sha256");
  #unhashed = "";

  constructor(inner: TreeSink, epochUs: number) {
    this.#inner = inner;
    this.#epochUs = epochUs;
  }

  accept(event: TreeEvent): void {
    if (event.kind === "entry") return this.#acceptEntry(event);
    for (let at = 0; at < event.bytes.length; at += CHUNK_ALIGN) {
      const bytes = event.bytes.subarray(at, at + CHUNK_ALIGN);
      if (isZero(bytes)) continue;
      const offset = event.offset + at;
      const [low, high] = xxh64(bytes);
      this.note([offset, low, high]);
      this.#inner.accept({ kind: "chunk", offset, bytes });
    }
  }

  finish(): void {
    this.#inner.finish();
  }

  /** Adds to the digest something else that shapes the image. */
  note(value: unknown): void {
    this.#unhashed += JSON.stringify(value);
    if (this.#unhashed.length < 65536) return;
    this.#hash.update(this.#unhashed);
    this.#unhashed = "";
  }

  digest(): string {
    return this.#hash.update(this.#unhashed).digest("hex");
  }

  #acceptEntry(entry: TreeEntry): void {
    const { path, type, size, target, major = 0, minor = 0, linkTo } = entry;
    const { mode, uid, gid, flags = 0, mtimeUs = this.#epochUs } = entry.attributes;
    const attributes = { mode, uid, gid, flags, ...clampedTimes(mtimeUs, this.#epochUs) };
    this.note(
      linkTo === undefined
        ? [path, type, size, target, major, minor, mode, uid, gid, flags, attributes.mtimeUs]
        : [path, linkTo],
    );
    this.#inner.accept({ ...entry, attributes });
  }
}
