import assert from "node:assert/strict";
import { struct, u32, u8 } from "../../../core/codec/struct.ts";
import {
  crc32c,
  isZero,
  lz4Compress,
  lz4Decompress,
  lz4Length,
  packedBlock,
  plainBlock,
  xxh64,
} from "../../../core/codec/wasm.ts";
import { WASM_BASE64 } from "../../../core/codec/wasm_bytes.ts";
import { compileWasm } from "../../../scripts/build_wasm.ts";
import { seeded } from "../../support/random.js";

const ascii = (text) => new TextEncoder().encode(text);

Deno.test("the committed WebAssembly is what its source compiles to", async () => {
  assert.equal(await compileWasm(), WASM_BASE64);
});

Deno.test("CRC32C gives the values of RFC 3720", () => {
  assert.equal(crc32c(ascii("123456789")), 0xe3069283);
  assert.equal(crc32c(new Uint8Array(32)), 0x8a9136aa);
  assert.equal(crc32c(new Uint8Array(32).fill(0xff)), 0x62a8ab43);
  assert.equal(crc32c(Uint8Array.from({ length: 32 }, (_, i) => i)), 0x46dd794e);
  assert.equal(crc32c(ascii("..123456789."), 2, 11), 0xe3069283);
});

Deno.test("XXH64 gives the reference values", () => {
  const hex = (text) =>
    [...xxh64(ascii(text))].reverse().map((w) => w.toString(16).padStart(8, "0")).join("");
  assert.equal(hex(""), "ef46db3751d8e999");
  assert.equal(hex("abc"), "44bc2cf5ad770999");
  assert.equal(hex("Nobody inspects the spammish repetition"), "fbcea83c8a378bf1");
});

Deno.test("isZero sees one bit anywhere", () => {
  for (const length of [1, 15, 16, 17, 300]) {
    assert.ok(isZero(new Uint8Array(length)));
    for (let at = 0; at < length; at++) {
      assert.ok(!isZero(new Uint8Array(length).fill(1, at, at + 1)));
    }
  }
});

Deno.test("LZ4 gives back what it was given, and keeps within its capacity", () => {
  const random = seeded(1);
  for (let i = 0; i < 600; i++) {
    const length = random.int(random.pick([40, 2000, 60_000]));
    const period = random.bytes(1 + random.int(40));
    const bytes = random.pick([
      random.text,
      random.bytes,
      (n) => new Uint8Array(n).map((_, at) => period[at % period.length]),
    ])(length);
    const packed = packedBlock.bytes.slice(0, lz4Compress(bytes, 0, 65536));
    assert.equal(lz4Length(packed), length);
    assert.equal(lz4Decompress(packed), length);
    assert.deepEqual(plainBlock.bytes.subarray(0, length), bytes);
    assert.equal(lz4Compress(bytes, 0, packed.length - 1), 0);
  }
});

Deno.test("LZ4 repeats a short pattern for any distance and length", () => {
  for (let distance = 1; distance <= 17; distance++) {
    for (let length = 19; length < 100; length++) {
      const pattern = Array.from({ length: distance }, (_, i) => i + 1);
      const token = distance < 15 ? [distance << 4 | 15] : [0xff, distance - 15];
      const block = Uint8Array.of(...token, ...pattern, distance, 0, length - 19, 0x10, 99);
      const expected = Array.from({ length: distance + length }, (_, i) => pattern[i % distance]);
      assert.deepEqual([...plainBlock.bytes.subarray(0, lz4Decompress(block))], [...expected, 99]);
    }
  }
});

Deno.test("LZ4 refuses malformed blocks and never leaves its buffer", () => {
  const malformed = [[], [0xf0], [0x10], [0x10, 65, 0, 0, 0], [0x10, 65, 2, 0, 0], [
    0x10,
    65,
    1,
    0,
  ]];
  malformed.push([0x1f, 65, 1, 0, ...new Array(300).fill(255), 0, 0]);
  for (const block of malformed) {
    assert.equal(lz4Decompress(Uint8Array.from(block)), -1, `${block}`);
    assert.equal(lz4Length(Uint8Array.from(block)), -1, `${block}`);
  }
  const random = seeded(2);
  const packed = packedBlock.bytes.slice(0, lz4Compress(random.text(65536), 0, 65536));
  for (let i = 0; i < 3000; i++) {
    const mutant = packed.slice();
    mutant[random.int(mutant.length)] = random.int(256);
    assert.ok(lz4Decompress(mutant) <= 65536);
    assert.equal(lz4Length(mutant), lz4Decompress(mutant));
  }
  assert.equal(crc32c(ascii("123456789")), 0xe3069283);
});

Deno.test("a structure whose fields do not add up is refused", () => {
  assert.throws(() => struct(8, { a: u32, b: u8 }), /8 bytes has 5 bytes/);
});
