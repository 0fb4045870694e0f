import assert from "node:assert/strict";
import { formatFlags, parseFlags } from "../../../core/fs/flags.ts";
import { checkName, decodeName, encodeName, escapeName } from "../../../core/fs/names.ts";
import { formatSize, parseSize } from "../../../core/base/size.ts";
import { decodeUuid, derivedUuids, encodeUuid } from "../../../core/base/uuid.ts";
import { seeded } from "../../support/random.js";

Deno.test("any bytes survive as a name", () => {
  const random = seeded(1);
  const pieces = [[0x41], [0xc3, 0xa9], [0xc3], [0xff], [0xed, 0xb2, 0x80], [0xef, 0xbb, 0xbf]];
  pieces.push([0xf0, 0x9f, 0x92, 0x80], [0xf0, 0x9f], [0xc0, 0x80], [0x80]);
  for (let i = 0; i < 2000; i++) {
    const bytes = Uint8Array.from(Array.from({ length: 5 }, () => random.pick(pieces)).flat());
    assert.deepEqual(encodeName(decodeName(bytes)), bytes);
  }
  assert.equal(decodeName(Uint8Array.of(0x63, 0xc3, 0xa9, 0xe9)), "cé\udce9");
});

Deno.test("a name's limit is in bytes", () => {
  checkName("é".repeat(127));
  assert.throws(() => checkName("é".repeat(128)), { code: "ENAMETOOLONG" });
  for (const name of ["", ".", "..", "a/b", "a\0"]) {
    assert.throws(() => checkName(name), { code: "EINVAL" });
  }
});

Deno.test("escaping leaves text alone and disarms the rest", () => {
  assert.equal(escapeName("naïve 💀.txt"), "naïve 💀.txt");
  assert.equal(escapeName("a\x1b[2J\n\udcff\u009b"), "a\\033[2J\\012\\377\\302\\233");
});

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

Deno.test("flags are read by any of their names", () => {
  assert.equal(formatFlags(parseFlags("UImmutable, nodump,sappend")), "nodump,uchg,sappnd");
  assert.throws(() => parseFlags("hidden"), /unknown file flag 'hidden'/);
});
