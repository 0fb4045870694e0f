/** Small things that the harness and its tests do with files on the host. */
import assert from "node:assert/strict";

export function writeAt(file, offset, bytes) {
  file.seekSync(offset, Deno.SeekMode.Start);
  for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
}

/** Copies an image and keeps its holes. An existing `to` stays the same file, as a guest needs. */
export function copyImage(from, to) {
  const args = ["--sparse=always", from, to];
  assert.ok(new Deno.Command("cp", { args }).outputSync().success, `cannot copy ${from}`);
}
