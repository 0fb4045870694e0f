import assert from "node:assert/strict";
import { checkName, decodeName, encodeName, escapeName } from "../../../core/fs/names.ts";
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
