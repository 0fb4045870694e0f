/** The sizes of FUSE's messages, on kernels whose pages are not this machine's. */
import assert from "node:assert/strict";
import { agree } from "../../../backends/fuse/kernel/handshake.ts";
import { Feature, Reply, Request } from "../../../backends/fuse/kernel/protocol.ts";
import { KiB, MiB } from "../../../core/base/size.ts";

/** Offsets in an answer: a 16-byte header, and then `fuse_init_out`. */
const OUT = { maxWrite: 36, maxPages: 44, bytes: 80 };

Deno.test("the limit on a request is the same in bytes for every page size", () => {
  for (const pageBytes of [4 * KiB, 16 * KiB, 64 * KiB]) {
    const [request, reply] = [new Request(), new Reply()];
    new Uint32Array(request.bytes.buffer, 40, 4).set([7, 38, 128 * KiB, Feature.MAX_PAGES]);
    request.begin();
    agree(request, reply, { readOnly: false, pageBytes });
    const view = new DataView(reply.bytes.buffer);
    assert.equal(reply.length, OUT.bytes);
    assert.equal(view.getUint16(OUT.maxPages, true) * pageBytes, MiB);
    // The kernel refuses a read of the device that could not hold the largest write.
    assert.ok(request.bytes.length >= 80 + view.getUint32(OUT.maxWrite, true));
  }
});

Deno.test("an answer has room for the 32 large pages that an old kernel may ask for", () => {
  const reply = new Reply().u32(7);
  const room = reply.room(32 * 64 * KiB).fill(9);
  reply.length += room.length;
  const view = new DataView(reply.seal(0, 5n).bytes.buffer);
  assert.deepEqual([0, 8, 16].map((at) => view.getUint32(at, true)), [20 + 2 * MiB, 5, 7]);
  assert.equal(reply.bytes[reply.length - 1], 9);
});
