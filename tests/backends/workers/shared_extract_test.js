import assert from "node:assert/strict";
import { extractToDirectory } from "../../../backends/images/extract_image.ts";
import { NewFileOwners } from "../../../backends/host/restore.ts";
import { PipeReader, PipeWriter } from "../../../backends/workers/pipe.ts";
import { Ring, SLOT_DATA_BYTES, SLOTS } from "../../../backends/workers/ring.ts";
import { SharingSink } from "../../../backends/workers/sharing_sink.ts";
import { writeBehind } from "../../../backends/workers/write_behind.ts";
import { MemoryDevice } from "../../../backends/devices/memory.ts";
import { FsError } from "../../../core/fs/errors.ts";
import { buildVolume } from "../../../core/tree/build.ts";
import { LossTally } from "../../../core/tree/losses.ts";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { linux, listing, sh } from "../support.js";

const times = { atimeUs: 1e15, mtimeUs: 1.1e15, ctimeUs: 1.2e15, birthtimeUs: 1.3e15 };
const attributes = { mode: 0o644, uid: 0, gid: 0, flags: 0, ...times };
const entry = (path, type, more) => (
  { kind: "entry", path, type, attributes, size: 0, extents: [], ...more }
);
const directory = (path, mode = 0o755) =>
  entry(path, "directory", { attributes: { ...attributes, mode } });
const file = (path, bytes, more) => [
  entry(path, "file", {
    size: bytes.length,
    extents: [{ offset: 0, length: bytes.length }],
    ...more,
  }),
  { kind: "chunk", offset: 0, bytes },
];

/** Long enough for a worker to begin. What the tests assert holds also where it has not. */
const pause = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);

function* mixedTree() {
  const random = seeded(1);
  yield directory("");
  pause();
  for (let d = 10; d < 40; d++) {
    yield directory(`${d}`, d % 3 ? 0o755 : 0o555);
    for (let f = 100; f < 160; f++) {
      const length = 1 + random.int(random.chance(0.01) ? 2 * SLOT_DATA_BYTES : 20_000);
      const [uid, gid, mode] = [random.int(2), d % 2, random.pick([0o400, 0o644, 0o4755])];
      const more = { attributes: { ...attributes, uid, gid, mode, mtimeUs: 1e15 + f } };
      yield* file(`${d}/${f}`, random.bytes(length), more);
      if (f % 29 === 0) yield entry(`${d}/${f}a`, "file", { linkTo: `${d}/${f}` });
      if (f % 31 === 0) yield entry(`${d}/${f}b`, "symlink", { target: `${f}` });
    }
  }
}

async function mounted(tree) {
  const { volume } = await buildVolume([new MemoryDevice(128 << 20)], tree);
  return volume.mount();
}

Deno.test(
  "two threads write the same tree as one",
  { ignore: !linux },
  () =>
    withTemp(async (top) => {
      const fs = await mounted(mixedTree());
      const alone = await extractToDirectory(fs, fs.root, `${top}/alone`);
      assert.deepEqual(await writeBehind(mixedTree(), `${top}/shared`, true), alone);
      assert.deepEqual(
        await extractToDirectory(fs, fs.root, `${top}/image`, { workers: 1 }),
        alone,
      );
      const [expected, ...others] = ["alone", "shared", "image"].map((n) => listing(`${top}/${n}`));
      assert.deepEqual(others, [expected, expected]);
      sh(top, "chmod -R u+w .");
    }),
);

Deno.test("a worker extracts one large file by itself", () =>
  withTemp(async (top) => {
    const bytes = seeded(2).bytes(33 << 20);
    const fs = await mounted([directory(""), ...file("large", bytes)]);
    const { ino } = fs.lookup(fs.root, "large");
    await extractToDirectory(fs, ino, top, { name: "large", workers: 1 });
    assert.deepEqual(Deno.readFileSync(`${top}/large`), bytes);
  }));

Deno.test("a failure of either thread or of the source leaves whole files only", async () => {
  const [small, large] = [Uint8Array.of(1), new Uint8Array(SLOT_DATA_BYTES + 1)];
  const long = "z".repeat(300);
  const endings = [
    ["ENAMETOOLONG", () => file(long, large)],
    ["ENAMETOOLONG", () => [directory(long)]],
    ["EIO", function* () {
      yield file("z", large)[0];
      throw new FsError("EIO");
    }],
  ];
  for (const [code, ending] of endings) {
    await withTemp(async (top) => {
      function* tree() {
        yield* [directory(""), ...file("a", small)];
        pause();
        yield* [...file("b", large), entry("c", "symlink", { target: "b" }), ...file("d", large)];
        yield* ending();
      }
      await assert.rejects(writeBehind(tree(), top, true), { code });
      const sizes = [...Deno.readDirSync(top)].map(({ name }) =>
        `${name} ${Deno.statSync(`${top}/${name}`).size}`
      );
      assert.deepEqual(sizes.sort(), [
        "a 1",
        ...["b", "c", "d"].map((n) => `${n} ${large.length}`),
      ]);
    });
  }
});

Deno.test("the worker gets plain files, once it has begun and while it has room", () => {
  const ring = new Ring();
  const kept = [];
  const own = { accept: ({ path }) => path && kept.push(path), settle: () => {} };
  const sink = new SharingSink(own, new PipeWriter(ring), ring);
  const give = (events) => events.forEach((event) => sink.accept(event));
  const bytes = new Uint8Array(SLOT_DATA_BYTES);
  give(file("early", bytes));
  ring.attend();
  give([directory("d"), ...file("flagged", bytes, { attributes: { flags: 1 } })]);
  for (let i = 0; i < SLOTS + 1; i++) give(file(`${i}`, bytes));
  sink.finish();
  assert.deepEqual(kept, ["early", "d", "flagged", `${SLOTS}`]);

  const reader = new PipeReader(new Ring(ring.memory));
  const sent = Array.from({ length: SLOTS }, () => reader.receive(1)).flat();
  assert.deepEqual(
    sent.filter(({ kind }) => kind !== "chunk").map(({ path, kind }) => path ?? kind),
    [...Array.from({ length: SLOTS }, (_, i) => `${i}`), "settle", "end"],
  );
});

Deno.test("every kind of file goes through a pipe unchanged", () => {
  const ring = new Ring();
  const events = [
    entry("empty", "file"),
    file("plain", new Uint8Array(5))[0],
    entry("hole", "file", { size: 5 }),
    entry("late", "file", { size: 65537, extents: [{ offset: 65536, length: 1 }] }),
    entry("link", "file", { linkTo: "empty" }),
    entry("bare", "file", { attributes: { mode: 0 } }),
    entry("old", "file", { attributes: { ...attributes, mtimeUs: -1 } }),
    { kind: "end" },
  ];
  const writer = new PipeWriter(ring);
  for (const event of events) writer.send(event);
  assert.deepEqual(new PipeReader(new Ring(ring.memory)).receive(), events);
});

Deno.test("losses that two threads met are reported as if one had", () => {
  const all = [["owners", "a/b"], ["modes", "a/b"], ["times", "a.c"], ["owners", "a.c"], [
    "modes",
    "b",
  ]];
  const tallyOf = (losses) => {
    const tally = new LossTally();
    for (const loss of losses) tally.listener(...loss);
    return tally;
  };
  for (const path of ["a/b", "a.c", "b"]) {
    const tally = tallyOf(all.filter((loss) => loss[1] === path));
    tally.merge(tallyOf(all.filter((loss) => loss[1] !== path)).losses);
    assert.deepEqual(tally.losses, tallyOf(all).losses);
  }
});

Deno.test("an owner is asked for wherever asking can change it", () => {
  const owners = new NewFileOwners();
  const [here, there] = [{}, {}];
  /** A user 1 who is in the groups 1 and 2. Gives the answer, the owner and the number of calls. */
  const restore = (parent, uid, gid) => {
    const now = { uid: 1, gid: parent === here ? 1 : 2 };
    let calls = 0;
    const setOwner = (uid, gid) => {
      calls++;
      if (![-1, 1].includes(uid) || ![1, 2].includes(gid)) throw new FsError("EPERM");
      now.gid = gid;
    };
    const isOwned = owners.restore({ stat: () => ({ ...now }), setOwner }, parent, { uid, gid });
    return `${isOwned} ${now.uid}:${now.gid} ${calls}`;
  };
  const twice = (...args) => [restore(...args), restore(...args)];
  assert.deepEqual(twice(here, 1, 1), ["true 1:1 1", "true 1:1 0"]);
  assert.deepEqual(twice(there, 1, 1), ["true 1:1 1", "true 1:1 1"]);
  assert.deepEqual(twice(here, 0, 0), ["false 1:1 2", "false 1:1 0"]);
  assert.deepEqual(twice(here, 0, 2), ["false 1:2 2", "false 1:2 2"]);
});
