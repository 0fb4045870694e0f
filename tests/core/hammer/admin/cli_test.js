/** The directives as a user types them. */
import assert from "node:assert/strict";
import { MiB } from "../../../../core/base/size.ts";
import { put } from "../support.js";
import { hammerfs, launcher } from "../../../support/cli.js";
import { saveDevice } from "../../../support/hammer_judges.js";
import { fails, inline, succeeds } from "../../../support/inline_cli.js";
import { aloneAndJudged, peer } from "../../../support/peers.js";
import { withTemp } from "../../../support/temp.js";
import { start } from "./support.js";

const hammer = (...args) => succeeds("hammer", ...args);
const json = async (...args) => JSON.parse(await hammer("--json", ...args));
const refused = (args, reason) => fails(["hammer", ...args], reason);
const tidIn = (text) => /0x[0-9a-f]{16}/.exec(text)[0];

/** `body` gets the image, which has /file and /dir/sub, and a function that rewrites a file. */
function test(name, body, { files = 0, ignore, ...options } = {}) {
  Deno.test(name, { ignore }, () =>
    withTemp((top) => {
      const { devices, volume, fs } = start({ size: 96 * MiB, clock: undefined, ...options });
      put(fs, "file", "first");
      fs.create(fs.create(fs.root, "dir", { type: "directory" }), "sub", { type: "directory" });
      for (let i = 0; i < files; i++) put(fs, `f${i}`, "the same");
      volume.commit();
      const image = saveDevice(devices[0], `${top}/disk.img`);
      const write = (path, text) => {
        Deno.writeTextFileSync(`${top}/source`, text);
        return succeeds("cp", `${top}/source`, path);
      };
      return body({ top, image, write });
    }));
}

function blank(path, size = 40 * MiB) {
  Deno.writeTextFileSync(path, "");
  Deno.truncateSync(path, size);
  return path;
}

test("a PFS is made, changed, frozen and thawed", async ({ image, write }) => {
  const [home, uuid] = [`${image}/home`, "123e4567-e89b-42d3-a456-426614174000"];
  assert.match(
    await hammer("pfs-master", home, 'label="my home"'),
    /^Creating PFS#1\tsucceeded!\n/,
  );
  await hammer(
    "pfs-update",
    `${home}/`,
    `shared-uuid=${uuid}`,
    `unique-uuid=${uuid}`,
    "sync-beg-tid=a0",
  );
  await write(`${home}/note`, "kept");
  assert.equal(await hammer("pfs-downgrade", home), "pfs-downgrade of PFS#1 (my home) succeeded\n");
  assert.equal(
    (await hammer("pfs-status", `${home}/note`)).replace(/(end-tid=)0x\w{16}/, "$1TID"),
    `${home}/note\tPFS#1 {\n    sync-beg-tid=0x00000000000000a0\n    sync-end-tid=TID\n` +
      `    shared-uuid=${uuid}\n    unique-uuid=${uuid}\n    label="my home"\n    prune-min=00:00:00\n` +
      "    operating as a SLAVE\n    snapshots directory defaults to /var/hammer/<pfs>\n}\n",
  );
  await fails(["rm", `${home}/note`], /read-only/);
  assert.equal(await succeeds("cat", `${image}@my home/note`), "kept");
  await refused(["pfs-downgrade", home], /already a slave/);
  await hammer("pfs-upgrade", `${image}@my home`);
  await succeeds("rm", `${home}/note`);

  for (
    const [age, shown] of [["3d", "3d"], ["2d/5", "2d/05:00:00"], ["1:2:3", "01:02:03"], [
      "48",
      "2d",
    ]]
  ) {
    assert.ok(
      (await hammer("pfs-update", home, `prune-min=${age}`)).includes(`prune-min=${shown}\n`),
    );
  }
  assert.equal((await json("pfs-update", home, "snapshots=/s")).snapshots, "/s");
  assert.equal((await json("pfs-update", home, "snapshots-clear")).snapshots, "");
  assert.equal(
    (await json("pfs-slave", `${image}/slave`, "sync-end-tid=0x5")).syncEndTid,
    "0x0000000000000005",
  );
  await fails(["ls", `${image}/slave/`], /no such file/);
  await refused(["snapq", `${image}/slave`], /nothing has been mirrored/);
  const bad = {
    "lable=x": /did you mean label/,
    "label": /label=VALUE/,
    'label="x': /unclosed quote/,
    [`label=${"x".repeat(64)}`]: /63 bytes/,
    "prune-min=3w": /Nd or/,
    "snapshots=here": /absolute path/,
    "shared-uuid=1": /not a UUID/,
    "sync-end-tid=zz": /not a transaction id/,
  };
  for (const [word, reason] of Object.entries(bad)) {
    await refused(["pfs-master", `${image}/new`, word], reason);
  }
  await refused(["pfs-master", `${image}/file`], /exists/);
  await refused(["pfs-master", `${home}/inner`], /root PFS/);
  await refused(["pfs-downgrade", image], /root/);
  await refused(["pfs-status", `${image}/new`], /new: no such file/);
  await succeeds("check", image);
});

aloneAndJudged(
  "pfs-destroy and strip ask, whatever -y says",
  (name, isJudged, options) =>
    test(name, async ({ top, image, write }) => {
      const home = `${image}/home`;
      await hammer("pfs-master", home, "label=h");
      await write(`${home}/note`, "secret");
      await hammer("snapq", home);
      assert.match(
        await hammer("pfs-destroy", "--dry-run", home),
        /^Would destroy PFS#1 \(h\): \d+ records/,
      );
      const declined = hammerfs(["hammer", "-y", "pfs-destroy", home], { stdin: "y\n" });
      assert.deepEqual([declined.code, declined.stderr], [
        1,
        "hammerfs: No action taken on PFS#1\n",
      ]);
      assert.equal(await succeeds("cat", `${home}/note`), "secret");
      assert.match(
        hammerfs(["hammer", "pfs-destroy", `${image}@h`], { stdin: "y\r\nYES\n" }).stdout,
        /succeeded!\n$/,
      );
      assert.equal(await succeeds("ls", `${image}/`), "dir\nfile\n");
      await hammer("pfs-master", home);
      assert.deepEqual([
        await succeeds("ls", `${home}/`),
        (await json("snapls", home))[0].snapshots,
      ], [
        "",
        [],
      ]);

      assert.equal(hammerfs(["hammer", "-y", "-f", image, "strip"]).code, 1);
      await succeeds("check", image);
      const header = Deno.readFileSync(image).slice(0, 2048);
      assert.match(
        hammerfs(["hammer", "-f", image, "strip"], { stdin: "y\n" }).stdout,
        /Stripped volume header/,
      );
      await fails(["ls", image], /not a HAMMER|not an image/);
      if (!isJudged) return;
      // Even with the header back, there is nothing to find.
      Deno.writeFileSync(image, header, { create: false, truncate: false });
      Deno.mkdirSync(`${top}/out`);
      peer("hammer", ["-f", image, "recover", `${top}/out`, "full"], { seconds: 30 });
      assert.deepEqual([...Deno.readDirSync(`${top}/out`)], []);
    }, options),
);

test("each way to take a snapshot leads to it, and snaprm removes it", async ({ top, image, write }) => {
  await hammer("pfs-master", `${image}/home`);
  await write(`${image}/home/file`, "first");
  await write(`${image}/dir/sub/file`, "first");
  Deno.mkdirSync(`${top}/links`);
  const year = new Date().getFullYear();
  await hammer("snap", `${image}/dir/sub/root`, "a note");
  await hammer("snaplo", `${image}/dir/sub/local`);
  const printed = [
    await hammer("snapq", image),
    await hammer("snapq", `${image}/dir/sub`),
    await hammer("snapq", `${image}/home`),
    await hammer("snapshot", `${image}/dir`),
    await hammer("snapshot", `${image}/home`, `${image}/dir/home-%Y`, "other"),
    await hammer("snapshot", `${image}/dir/sub`, `${image}/sub%%`),
  ].map((line) => line.trimEnd());
  assert.match(printed[3], /dir\/snap-\d{8}-\d{4}$/);
  assert.deepEqual(printed.slice(4), [`${image}/dir/home-${year}`, `${image}/sub%`]);
  const outside = (await hammer("snapshot", `${image}/home`, `${top}/links`)).trimEnd();
  for (const path of ["file", "home/file", "dir/sub/file"]) {
    await write(`${image}/${path}`, "second");
  }
  const links = [`${image}/dir/sub/root`, `${image}/dir/sub/local`];
  for (const path of [...printed, ...links, Deno.readLinkSync(outside), `${image}@a note`]) {
    assert.equal(await succeeds("cat", `${path}/file`), "first", path);
  }
  assert.match(
    await hammer("snapls", image),
    /^Snapshots on .*\tPFS#0\nTransaction ID\t\tTimestamp\t\tNote\n0x\w{16}\t\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \S+\ta note\n(0x.*\t-\n){5}$/,
  );
  assert.match(await hammer("prune", `${top}/links`), /3 snapshots\n.*pfs_id 1\n/);

  const counts = async () =>
    (await json("snapls", image, `${image}/home`)).map(({ snapshots }) => snapshots.length);
  assert.match(
    await hammer("snaprm", "--dry-run", outside),
    /^Would remove 0x\w+ of PFS#1: it alone holds/,
  );
  await refused(["snaprm", image, tidIn(printed[0]), "0x1"], /none was removed/);
  await refused(["snaprm", `${image}/file`], /not a link to a snapshot/);
  await refused(["snap", `${image}/file`], /exists/);
  await refused(["snap", links[0]], /exists/);
  await refused(["snap", `${image}/no/where`], /no such file/);
  await refused(["snapshot", `${image}/%Q`], /'%Q' is not a field/);
  assert.deepEqual(await counts(), [6, 3]);
  await hammer("snaprm", ...links, printed[4], outside);
  await hammer("snaprm", image, tidIn(printed[0]), tidIn(printed[1]));
  assert.deepEqual([await counts(), [...Deno.readDirSync(`${top}/links`)]], [[2, 1], []]);
  assert.equal(await succeeds("ls", `${image}/dir/sub`), "file\n");
});

test("before version 3, links alone keep snapshots", async ({ top, image, write }) => {
  await refused(["snapq", image], /version 2 cannot name snapshots/);
  const tids = [];
  for (const name of ["a", "b", "c"]) {
    await write(`${image}/file`, name);
    tids.push(tidIn(await hammer("synctid", image)));
    await hammer("snapshot", `${image}/dir/${name}`);
  }
  await write(`${image}/file`, "d");
  await hammer("snaprm", `${image}/dir/b`);
  const before = Deno.statSync(image).mtime;
  const planned = await hammer("prune", "--dry-run", `${image}/dir`);
  assert.deepEqual(Deno.statSync(image).mtime, before);
  const done = await hammer("prune", `${image}/dir`);
  assert.equal(
    /Would prune (.*)/.exec(planned)[1].replace(/\/\d+/, ""),
    /Pruned (.*)/.exec(done)[1].replace(/\/\d+/, ""),
  );
  assert.equal(await succeeds("cat", `${image}/dir/a/file`, `${image}/file@@${tids[2]}`), "ac");
  const lost = await inline(["cat", `${image}/file@@${tids[1]}`]);
  assert.match(lost.stderr, RegExp(`^hammerfs: warning: no snapshot of PFS#0 protects ${tids[1]}`));
  assert.match((await inline(["hammer", "prune", image])).stderr, /No snapshots found/);

  Deno.writeTextFileSync(
    `${top}/rules`,
    `prune /other everything\r\nprune ${image}/ from 1h to 1d every 30m\r\n`,
  );
  assert.match(await hammer("prune", image, "using", `${top}/rules`), /1 rules[^]*Pruned 0/);
  await refused(["prune", `${image}/dir`, "using", `${top}/rules`], /no line is about/);
  await refused(["prune", image, "from", "1h", "to", "1d"], /write a rule like/);
  await refused(["prune", top], /no link in it/);
  assert.match(await hammer("prune", image, "everything"), /EVERYTHING[^]*Pruned [1-9]/);

  await refused(["version-upgrade", image, "1"], /cannot be downgraded/);
  await refused(["version-upgrade", image, "8", "force"], /no HAMMER version 8/);
  assert.match(await hammer("version-upgrade", image, "5"), /succeeded\nNOTE!/);
  await succeeds("check", image);
}, { version: 2 });

test("-t stops, and -c goes on from there", async ({ top, image }) => {
  const cycle = `${top}/cycle`;
  for (const directive of ["prune-everything", "rebalance", "reblock", "reblock-data", "dedup"]) {
    const outputs = [];
    do outputs.push(await hammer("-t", "0.000001", "-c", cycle, directive, image)); while (
      /interrupted by timer at \w{16}.\d{4}\n/.test(outputs.at(-1)) && outputs.length < 50
    );
    assert.ok(outputs.length > 2, directive);
    assert.match(outputs.at(-1), / succeeded\n/);
    assert.throws(() => Deno.statSync(cycle), Deno.errors.NotFound);
  }
  assert.match(await hammer("dedup-simulate", image), /Simulated dedup ratio = 30.50\n$/);
  assert.equal((await json("dedup", image)).sharedRecords, 0);
  await refused(["-c", `${top}/disk.img`, "reblock", image], /not a cycle file/);
  await refused(["-t", "soon", "reblock", image], /takes seconds/);
  await refused(["rebalance", image, "49"], /from 50 to 100/);
  await refused(["reblock", image, "x%"], /from 0 to 100/);
  await refused(["-m", "1k", "dedup", image], /at least 16 KiB/);
}, { files: 60 });

test("config and viconfig install only what cleanup can read", async ({ top, image }) => {
  await refused(["config", image], /no configuration found/);
  const edit = (EDITOR) => inline(["hammer", "viconfig", image], { env: { EDITOR, TMPDIR: top } });
  assert.equal((await edit("true")).stdout, "hammer viconfig: no changes were made\n");
  assert.equal(
    (await edit("printf '\\357\\273\\277SNAPSHOTS\\t1D 7D\\r\\nprune 1d 5m' >")).code,
    0,
  );
  const { stderr } = await edit("echo prun 1d 1m >>");
  assert.match(stderr, /line 3 \('prun 1d 1m'\).*nothing is installed/);
  await refused(["config", image, /\S+$/.exec(stderr.trim())[0]], /\.conf: line 3/);
  Deno.writeTextFileSync(`${top}/long`, "# words\n".repeat(128));
  await refused(["config", image, `${top}/long`], /less than 1024 bytes/);
  assert.equal(await hammer("config", image), "snapshots\t1d 7d\nprune 1d 5m\n");

  const cleanup = async (...args) =>
    (await inline(["hammer", "cleanup", ...args], { env: { TMPDIR: top } })).stdout;
  const lines = (word) =>
    `cleanup ${image} - handle PFS#0 using /var/hammer/root\n${
      "snapshots".padStart(20)
    } - ${word}\n${"prune".padStart(20)} - ${word}\n`;
  assert.match(
    await cleanup("--dry-run", image),
    /would create \/var\/hammer\/root\/snap-[^]*Would prune/,
  );
  assert.equal(
    await cleanup(image, image),
    `${lines("run")}cleanup ${image} - PFS#0 already handled\n`,
  );
  assert.equal(await cleanup("-F", image), lines("run"));
});

test("abort-cleanup stops a cleanup that is running, and only reports those", async ({ top, image }) => {
  const env = { TMPDIR: top };
  Deno.writeTextFileSync(`${top}/hammerfs.cleanup.1.dead`, "");
  // It prints more than a pipe holds, and so cannot end before that is read.
  const [program, ...args] = [
    ...launcher,
    "hammer",
    "-F",
    "cleanup",
    ...Array(200).fill(`${"./".repeat(1000)}disk.img`),
  ];
  const child = new Deno.Command(program, { args, cwd: top, env, stdout: "piped", stderr: "piped" })
    .spawn();
  const output = child.stdout.getReader();
  await output.read();
  assert.equal(
    (await inline(["hammer", "abort-cleanup"], { env })).stdout,
    `Terminated cleanup process ${child.pid}\n`,
  );
  await new Promise((resolve) => setTimeout(resolve, 150));
  while (!(await output.read()).done);
  assert.match(await new Response(child.stderr).text(), /cleanup was aborted/);
  assert.equal((await child.status).code, 1);
  assert.deepEqual([...Deno.readDirSync(top)].map(({ name }) => name), ["disk.img"]);
  await succeeds("check", image);
});

test("a partition is a volume too, and its table is not overwritten unasked", async ({ top, image }) => {
  const disk = `${top}/parts.img`;
  await succeeds("build", disk, "--size", "64m", "--partition-table", "gpt");
  await refused(["volume-add", disk, image], /holds a GPT partition table.*use -F/);
  const added = await hammer("-F", "--partition", `${disk}=1`, "volume-add", disk, image);
  assert.equal(added, `${image}\n${disk} partition 1\n`);
  assert.equal(await succeeds("cat", `${disk}:${image}/file`), "first");
  assert.equal(await hammer("volume-del", disk, `${image}:${disk}`), `${image}\n`);
  await succeeds("check", image);
});

test("volumes come and go, in any order", async ({ top, image, write }) => {
  const [b, c] = [blank(`${top}/b.img`), blank(`${top}/c.img`, 100 * MiB)];
  assert.equal(await hammer("volume-add", b, image), `${image}\n${b}\n`);
  await refused(["volume-list", image], /volume 1 .* is missing/);
  await refused(["volume-add", b, `${image}:${b}`], /already/);
  assert.equal(await hammer("volume-add", b, image), `${image}\n${b}\n`);
  await hammer("expand", `${b}:${image}`, c);
  const all = `${c}:${image}:${b}`;
  assert.equal(
    await hammer("-v", "volume-list", all),
    `0\t${image} (Root Volume)\n1\t${b}\n2\t${c}\n`,
  );
  assert.equal(await hammer("volume-blkdevs", all), `${image}:${b}:${c}\n`);
  await write(`${all}/large`, "data ".repeat(8 * MiB));
  assert.ok((await json("volume-list", all))[1].usedBlocks > 0);
  const declined = hammerfs(["hammer", "volume-del", b, all], { stdin: "n\n" });
  assert.match(
    declined.stdout + declined.code,
    /is not empty, do you want to reblock .*\[y\/n\] \n1$/,
  );
  await refused(["volume-del", image, all], /root volume/);
  await refused(["volume-del", `${top}/source`, all], /not a volume of/);
  assert.equal(await hammer("-y", "volume-del", b, all), `${image}\n${c}\n`);
  await refused(["volume-list", all], /b.img is not a HAMMER/);
  await succeeds("check", `${c}:${image}`);

  assert.equal(
    await hammer("migrate", `${c}:${image}`, `${top}/new.img`),
    `PFS#0\t${top}/new.img@DATA\n`,
  );
  assert.equal(await succeeds("diff", `${c}:${image}/`, `${top}/new.img/`), "");
  await refused(["migrate", `${c}:${image}`, `${top}/new.img`], /holds a HAMMER2 file system/);
  await refused(["volume-add", `${top}/new.img`, `${c}:${image}`], /use -F/);
  await refused(["-f", `${top}/new.img`, "strip"], /not a HAMMER file system/);
  await refused(["reblock", `${top}/new.img`], /is HAMMER2/);
}, { size: 64 * MiB });
