/** Mirrors by location, as a program makes them. */
import assert from "node:assert/strict";
import {
  mirror,
  MirrorStreamError,
  receiveMirror,
  RemoteEndError,
  sendMirror,
} from "../../../api/mirror.ts";
import { checkImage, repairImage } from "../../../api/repair.ts";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { mountTest } from "../fuse/support.js";
import { assertImagesAgree, COMMAND, edit, makeImage } from "./images.js";

function makeImages(top) {
  const [master, slave] = [makeImage(`${top}/a.img`, "home"), makeImage(`${top}/b.img`)];
  edit(master, (site) => site.write("big", seeded(1).bytes(900_000)));
  return { master, slave, from: `${master}/pfs/home`, to: `${slave}/pfs/home` };
}

async function streamOf(location) {
  const pieces = [];
  assert.ok(await sendMirror(location, (bytes) => void pieces.push(bytes.slice())));
  return pieces;
}

Deno.test("mirror reaches another host, says why it was refused, and connects again", () =>
  withTemp(async (top) => {
    const { master, slave, from, to } = makeImages(top);
    const ssh = { command: ["sh", "-c", `exec ${COMMAND} "$@"`] };
    await assert.rejects(mirror(from, to), /does not exist/);
    await assert.rejects(
      mirror(from, `there:${to}x/y`, { ssh, create: true }),
      (error) => error instanceof RemoteEndError && /status 1: .*no such file/.test(error.message),
    );

    const [stop, problems] = [new AbortController(), []];
    const following = mirror(from, `there:${to}`, {
      ssh: { command: ["sh", "-c", `mkdir ${top}/once && exit 255; exec ${COMMAND} "$@"`] },
      create: true,
      follow: true,
      signal: stop.signal,
      onRetry: (problem) => problems.push(problem),
      onBatch: () => stop.abort(new Error("enough")),
    });
    await assert.rejects(following, /enough/);
    assert.deepEqual(problems, ["sh exited with status 255"]);
    assertImagesAgree(slave, master);
  }));

mountTest("a program mirrors into and out of a mount, and checks it", async (site) => {
  const { master, slave, from } = makeImages(site.top);
  const server = await site.mount("rw", slave);
  const [to, pieces] = [`${site.mnt}/pfs/home`, await streamOf(from)];
  const confirm = (location) => Promise.resolve(location === to);
  await assert.rejects(receiveMirror(to, pieces.slice(0, 3), { confirm }), MirrorStreamError);
  await assert.rejects(receiveMirror(to, pieces, { within: [`${site.mnt}/x`] }), /allowed here/);
  const never = new ReadableStream();
  await assert.rejects(receiveMirror(to, never, { signal: AbortSignal.timeout(50) }), {
    name: "TimeoutError",
  });
  assert.ok(await receiveMirror(to, pieces));
  assert.deepEqual(await Deno.readFile(`${to}/big`), new Uint8Array(seeded(1).bytes(900_000)));

  const [third, stop] = [makeImage(`${site.top}/c.img`), new AbortController()];
  const options = { create: true, follow: true, signal: stop.signal, onBatch: () => stop.abort() };
  await assert.rejects(mirror(to, `${third}/pfs/home`, options), { name: "AbortError" });
  assertImagesAgree(third, master);

  for (const location of [site.mnt, slave]) assert.ok((await checkImage(location)).clean);
  assert.deepEqual((await repairImage(slave, { dryRun: true })).actions, []);
  for (const location of [site.mnt, slave]) {
    await assert.rejects(repairImage(location), { code: "EBUSY" });
  }
  server.kill("SIGTERM");
  assert.deepEqual(await server.ended, { code: 0, stderr: "" });
});
