/** newfs_hammer, fstyp, and the directives info, version, synctid and history. */
import assert from "node:assert/strict";
import { openDevice } from "../../backends/devices/open_device.ts";
import { openHammer } from "../../core/hammer/format.ts";
import { KiB, MiB } from "../../core/base/size.ts";
import { hammerfs } from "../support/cli.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";

const SMALL_FIFO = /^hammerfs: warning: the UNDO FIFO has [^\n]+ may panic under load\n$/;
const NO_ROOM = /^hammerfs: warning: .+ may find it full.+\n/m;

async function newfs(...args) {
  const { code, stdout, stderr } = await inline(["newfs_hammer", "--json", ...args]);
  assert.equal(code, 0, stderr);
  assert.match(stderr.replace(NO_ROOM, ""), SMALL_FIFO);
  const summary = JSON.parse(stdout);
  assert.equal(NO_ROOM.test(stderr), summary.size < 400 * 2 ** 20);
  return summary;
}

const parsed = async (...args) => JSON.parse(await succeeds(...args, "--json"));

function edit(image, change) {
  const volume = openHammer([openDevice(image)], { clock: () => Date.UTC(2024, 2, 15, 12) * 1000 });
  const result = change(volume.mount(), volume);
  volume.close();
  return result;
}

Deno.test("newfs_hammer lays out what its options say, on several volumes", () =>
  withTemp(async (dir) => {
    const paths = [`${dir}/a`, `${dir}/b`];
    const areas = ["-f", "-u", "9m", "-b", "1m", "-m", "2m", "-j", "16k", "-C", "1m:2"];
    const { uuid, ...made } = await newfs(
      "-L",
      "POOL",
      "-V6",
      "-s",
      "128m:32m",
      ...areas,
      ...paths,
    );
    assert.deepEqual(made, {
      version: 6,
      label: "POOL",
      size: 160 * MiB,
      volumes: paths.map((name, id) => ({ id, name, size: [128, 32][id] * MiB })),
      headerSize: 16 * KiB,
      bootSize: MiB,
      logSize: 2 * MiB,
      undoSize: 16 * MiB,
      allocatedSize: 32 * MiB,
    });
    const image = paths.toReversed().join(":");
    assert.deepEqual((await parsed("check", image)).problems, []);
    assert.deepEqual(await parsed("hammer", "info", image), [{
      label: "POOL",
      volumes: paths,
      uuid,
      version: 6,
      bigBlocks: { total: 13, used: 2, reserved: 0, free: 11 },
      inodes: 1,
      pfs: [{ id: 0, name: "POOL", type: "MASTER", snapshots: 0 }],
    }]);
    assert.equal(await succeeds("fstyp", "-l", image), "hammer POOL_a\n");
    await fails(["fstyp", paths[1]], /not all the volumes/);
    assert.equal(await succeeds("fstyp", "-u", paths[1]), "hammer(partial)\n");
  }));

Deno.test("newfs_hammer refuses a bad request before it touches anything", () =>
  withTemp(async (dir) => {
    const image = `${dir}/a`;
    const { uuid } = await newfs("-L", "OLD", "-s", "64m", image);
    const refused = [
      [[], /needs a label/],
      [["-L", "x".repeat(64)], /not a label/],
      [["-L", "x"], /holds .*HAMMER.*--force/],
      [["-L", "x", "-V", "8"], /versions 1 to 7/],
      [["-L", "x", "-u", "8m"], /UNDO FIFO should have at least 512 MiB; -f/],
      [["-L", "x", "-b", "16k"], /boot area should have/],
      [["-L", "x", "-m", "lots"], /lots/],
      [["-L", "x", "-C", "1:2:3"], /-C takes/],
      [["-L", "x", "-f", "-E", "-u", "2g"], /at most 1 GiB/],
      [["-L", "x", "-f", "-E", "-u", "512m"], /has 64 MiB, and this HAMMER volume needs/],
      [["-L", "x", "-f", image], /named twice/],
    ];
    for (const [args, reason] of refused) await fails(["newfs_hammer", ...args, image], reason);
    await fails(["newfs_hammer", "-L", "x", `${dir}/none`], /--size creates/);
    await fails(["newfs_hammer", "-L", "x", "-s", "1m", `${dir}/none`], /needs 64 MiB/);
    assert.equal((await parsed("hammer", "info", image))[0].uuid, uuid);
    assert.ok((await parsed("check", image)).clean);
    assert.deepEqual([...Deno.readDirSync(dir)].map(({ name }) => name), ["a"]);
  }));

Deno.test("newfs_hammer -E leaves none of the old bytes", () =>
  withTemp(async (dir) => {
    const image = `${dir}/a`;
    using file = Deno.openSync(image, { create: true, read: true, write: true });
    const bytes = new Uint8Array(MiB).fill(7);
    file.seekSync(63 * MiB, Deno.SeekMode.Start);
    file.writeSync(bytes);
    await newfs("-L", "x", "-f", "-E", image);
    file.seekSync(63 * MiB, Deno.SeekMode.Start);
    assert.ok(file.readSync(bytes) === MiB && !bytes.includes(7));
  }));

Deno.test("info, version and synctid print as DragonFly's do, and write nothing", () =>
  withTemp(async (dir) => {
    const image = `${dir}/a`;
    const { uuid } = await newfs("-L", "HOME", "-V", "5", "-s", "1G", "-f", "-u", "8m", image);
    edit(image, (fs, volume) => (fs.create(1, "f", { type: "file" }), volume.snapshot("HOME")));
    const before = Deno.statSync(image).mtime;
    assert.equal(
      await succeeds("hammer", "info", `${image}/f`),
      `Volume identification
\tLabel               HOME
\tNo. Volumes         1
\tHAMMER Volumes      ${image}
\tRoot Volume         ${image}
\tFSID                ${uuid}
\tHAMMER Version      5
Big-block information
\tTotal             124
\tUsed                2 (1.61%)
\tReserved            0 (0.00%)
\tFree              122 (98.39%)
Space information
\tNo. Inodes          2
\tTotal size       992M (1040187392 bytes)
\tUsed              16M (1.61%)
\tReserved           0B (0.00%)
\tFree             976M (98.39%)
PFS information
\t  PFS#  Mode    Snaps
\t     0  MASTER      1 (root PFS)
`,
    );
    const line = 'min=1 wip=none max=7 current=5 description="Data can be deduplicated"\n';
    assert.equal(await succeeds("hammer", "-q", "version", image), line);
    assert.equal((await succeeds("hammer", "version", image)).match(/^ {4}\d\tNORM\t/gm).length, 7);
    const tid = (await succeeds("hammer", "synctid", image, "quick")).trim();
    assert.match(tid, /^0x[0-9a-f]{16}$/);
    assert.deepEqual(Deno.statSync(image).mtime, before);
    await succeeds("rm", `${image}/f`);
    assert.equal(await succeeds("ls", `${image}/@@${tid}`), "f\n");
    assert.ok((await parsed("hammer", "synctid", image)).tid > tid);
    await fails(["hammer", "synctid", image, "slow"], /'quick' or nothing/);
  }));

Deno.test("the directives refuse HAMMER2, which fstyp names", () =>
  withTemp(async (dir) => {
    const image = `${dir}/two.img`;
    await succeeds("newfs_hammer2", "-s", "24m", image);
    for (
      const words of ["hammer info", "hammer version", "hammer synctid", "hammer history", "undo"]
    ) {
      await fails([...words.split(" "), image], /HAMMER2/);
    }
    assert.equal(await succeeds("fstyp", "-l", image), "hammer2 DATA_two.img\n");
    assert.deepEqual(await parsed("fstyp", image), { type: "hammer2", partial: false });
    Deno.writeFileSync(`${dir}/junk`, new Uint8Array(MiB).fill(1));
    await fails(["fstyp", `${dir}/junk`], /is not a HAMMER/);
  }));

Deno.test("history lists the changes to an inode, or to one block with its bytes", () =>
  withTemp(async (dir) => {
    const image = `${dir}/a`;
    await newfs("-L", "x", "-s", "64m", image);
    const [id, ...tids] = edit(image, (fs, volume) => {
      const ino = fs.create(1, "old", { type: "file" });
      const put = (offset, text) => {
        fs.write(ino, offset, new TextEncoder().encode(text));
        return volume.synctid();
      };
      const written = [put(20_000, "one\n"), put(0, "start"), put(20_000, "two")];
      fs.rename(1, "old", 1, "f");
      fs.create(1, "g@1", { type: "file" });
      return [ino, ...written, volume.synctid()].map((n) => n.toString(16).padStart(16, "0"));
    });
    const run = (...args) => hammerfs(["hammer", ...args], { cwd: dir, env: { TZ: "UTC" } }).stdout;
    const listing = (...rows) =>
      `a/f\t${id} clean {\n${
        rows.map(([i, text = ""]) => `    ${tids[i]} 15-Mar-2024 12:00:00${text}\n`).join("")
      }}\n`;
    assert.equal(run("history", "a/f"), listing([0], [1], [2], [3]));
    assert.equal(run("-v", "history@0x4e20", "a/f"), listing([0, " 'one.'"], [2, " 'two.'"]));
    const [one, two] = await parsed("hammer", "-v", "history", `${image}/f@1,2`, `${image}/g@1`);
    assert.deepEqual(one.history.map(({ tid, data }) => [tid, data]), [[`0x${tids[1]}`, "7461"]]);
    assert.equal(two.path, `${image}/g@1`);
    await fails(["hammer", "history", `${image}/old`], /old: no such file/);
    await fails(["hammer", "history@x", `${image}/f`], /not OFFSET/);
  }));

Deno.test("now and stamp print seconds", async () => {
  const now = Date.now() / 1000;
  assert.ok(Math.abs(await succeeds("hammer", "now") - now) < 60);
  assert.ok(Math.abs(await succeeds("hammer", "stamp", "3h") - now + 10_800) < 60);
  const seconds = new Date(2008, 1, 23, 12, 55).getTime() / 1000;
  assert.equal(await succeeds("hammer", "stamp", "20080223:125500"), `0x${seconds.toString(16)}\n`);
  for (const text of ["20080230", "3x", "99Y", "21070101"]) {
    await fails(["hammer", "stamp", text], /not a time/);
  }
});
