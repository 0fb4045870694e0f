import assert from "node:assert/strict";
import { formatFlags, parseFlagChanges, parseFlags } from "../../../core/fs/flags.ts";

/** Each bit, the names that set it, and the names that clear it. */
const NAMES = [
  [0x1, "nodump", "dump"],
  [0x2, "uchg uchange uimmutable", "nouchg nouchange nouimmutable"],
  [0x4, "uappnd uappend", "nouappnd nouappend"],
  [0x8, "opaque", "noopaque"],
  [0x10, "uunlnk uunlink nouunlnk nouunlink", ""],
  [0x40, "nohistory nouhistory", "history uhistory"],
  [0x80, "cache ucache", "nocache noucache"],
  [0x100, "xlink uxlink", "noxlink nouxlink"],
  [0x1_0000, "arch archived", "noarch noarchived"],
  [0x2_0000, "schg schange simmutable", "noschg noschange nosimmutable"],
  [0x4_0000, "sappnd sappend", "nosappnd nosappend"],
  [0x10_0000, "sunlnk sunlink nosunlnk nosunlink", ""],
  [0x40_0000, "noshistory", "shistory"],
  [0x80_0000, "noscache", "scache"],
  [0x100_0000, "sxlink", "nosxlink"],
];

Deno.test("every flag name of DragonFly is taken, and every flag has a name", () => {
  for (const [bit, setting, clearing] of NAMES) {
    for (const name of setting.split(" ")) {
      assert.deepEqual(parseFlagChanges(name), { set: bit, clear: 0 }, name);
    }
    for (const name of clearing.match(/\S+/g) ?? []) {
      assert.deepEqual(parseFlagChanges(name), { set: 0, clear: bit }, name);
    }
    assert.equal(parseFlags(formatFlags(bit)), bit);
  }
  assert.equal(parseFlags("uchg,nodump\tnouchg"), 0x1);
  for (const name of ["nonodump", "no", "ne"]) assert.throws(() => parseFlags(name), /unknown/);
});

Deno.test("flags are read by any of their names", () => {
  assert.equal(formatFlags(parseFlags("UImmutable, nodump,sappend")), "nodump,uchg,sappnd");
  assert.throws(() => parseFlags("hidden"), /unknown file flag 'hidden'/);
});
