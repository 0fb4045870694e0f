/**
 * Images as fixtures. Gigabytes of zeros compress badly and slowly, so a fixture is the gzip of the
 * image's size and then each 4 KiB page that is not all zeros, every one behind its offset.
 *
 * To make one: deno run -A tests/support/fixture.js IMAGE tests/fixtures/NAME.pages.gz
 */
import { gunzipSync, gzipSync } from "node:zlib";
import { SparseDevice } from "../../backends/devices/sparse.ts";
import { openDevice } from "../../backends/devices/open_device.ts";
import { isZero } from "../../core/codec/wasm.ts";

const PAGE = 4096;

export function loadFixture(name) {
  const bytes = gunzipSync(
    Deno.readFileSync(new URL(`../fixtures/${name}.pages.gz`, import.meta.url)),
  );
  const device = new SparseDevice(bytes.readDoubleLE(0));
  for (let at = 8; at < bytes.length; at += 8 + PAGE) {
    device.write(bytes.readDoubleLE(at), bytes.subarray(at + 8, at + 8 + PAGE));
  }
  return device;
}

if (import.meta.main) {
  const device = openDevice(Deno.args[0], { readOnly: true });
  const number = (value) => new Uint8Array(Float64Array.of(value).buffer);
  const parts = [number(device.size)];
  const block = new Uint8Array(65536);
  for (let offset = 0; offset < device.size; offset += block.length) {
    device.read(offset, block);
    for (let at = isZero(block) ? block.length : 0; at < block.length; at += PAGE) {
      const page = block.slice(at, at + PAGE);
      if (!isZero(page)) parts.push(number(offset + at), page);
    }
  }
  Deno.writeFileSync(Deno.args[1], gzipSync(await new Blob(parts).bytes(), { level: 9 }));
}
