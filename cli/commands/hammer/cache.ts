/** Reads the value of -C. */
import { InputError, parseSize } from "../../../api/base.ts";

export function parseCache(text: string | undefined): { cacheBytes?: number; readAhead?: number } {
  if (text === undefined) return {};
  const [, size, buffers] = /^([^:]*)(?::(\d+))?$/.exec(text) ?? [];
  if (size === undefined) {
    throw new InputError(`-C takes SIZE[:BUFFERS], like 64m:8, not '${text}'`);
  }
  return { cacheBytes: parseSize(size), readAhead: buffers ? Number(buffers) : undefined };
}
