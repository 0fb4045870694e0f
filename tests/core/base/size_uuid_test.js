import assert from "node:assert/strict";
import { formatSize, parseSize } from "../../../core/base/size.ts";
import { decodeUuid, derivedUuids, encodeUuid } from "../../../core/base/uuid.ts";

Deno.test("sizes are read as people type them", () => {
  const sizes = {
    "4096": 4096,
    "512m": 2 ** 29,
    "1G": 2 ** 30,
    "1.5GiB": 1.5 * 2 ** 30,
    " 2 gb ": 2 ** 31,
  };
  for (const [text, bytes] of Object.entries(sizes)) assert.equal(parseSize(text), bytes);
  for (const bad of ["", "G", "-1", "1,5G", "1X", "9P", "1e3", 1.5, -1]) {
    assert.throws(() => parseSize(bad), /is not a size/);
  }
  assert.deepEqual([0, 1023, 1536, 2 ** 40].map(formatSize), ["0 B", "1023 B", "1.5 KiB", "1 TiB"]);
});

Deno.test("UUIDs are stored with their first three fields little-endian", () => {
  const uuid = "5cbb9ad1-862d-11dc-a94d-01301bb8a9f5";
  assert.equal(encodeUuid(uuid).toHex(), "d19abb5c2d86dc11a94d01301bb8a9f5");
  assert.equal(decodeUuid(encodeUuid(uuid.toUpperCase())), uuid);
  const derived = [["a", "x"], ["a", "x"], ["a", "y"], ["b", "x"]].map(([s, p]) =>
    derivedUuids(s)(p)
  );
  assert.equal(new Set(derived).size, 3);
  assert.equal(decodeUuid(encodeUuid(derived[0])), derived[0]);
});
