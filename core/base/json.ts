/** JSON for output. */

/** JSON that is safe on a terminal. 64-bit integers become decimal strings. */
export function toJson(value: unknown, indent = 0): string {
  return JSON.stringify(value, (_, item) => typeof item === "bigint" ? `${item}` : item, indent)
    .replace(
      /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
      (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
}
