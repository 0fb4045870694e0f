/** The daily routine, its configuration, and what it takes over from version 2. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parseConfig, parseRuleFile } from "../../../../core/hammer/admin/config_text.ts";
import { strftime } from "../../../../core/hammer/admin/strftime.ts";
import { MiB } from "../../../../core/base/size.ts";
import { finish } from "../../../../core/base/steps.ts";
import { makeDirectory } from "../../../../core/fs/edit.ts";
import { asOf, inoOf, put, soak, textOf } from "../support.js";
import { seeded } from "../../../support/random.js";
import { assertClean } from "../../../support/workload.js";
import { DAY, fill, mountPfs, start } from "./support.js";

const namesIn = (fs, path) =>
  [...fs.readdir(inoOf(fs, path))].map(({ name }) => name).filter((name) => name[0] !== ".").sort();
const outcomes = ({ tasks }) => tasks.map(({ task, outcome }) => `${task}: ${outcome}`).join(", ");

for (const version of soak ? [7, 2] : [7]) {
  Deno.test(`ninety days of cleanup leave the snapshots of the last sixty, version ${version}`, () => {
    const { volume, fs, admin, clock, pass } = start({ version });
    const folder = version === 2 ? "/snapshots" : "/var/hammer/root";
    const days = [];
    const runs = {};
    for (let day = 0; day < 90; day++) {
      put(fs, "file", `noon before day ${day}`);
      const between = volume.synctid();
      put(fs, "file", `day ${day}`);
      const name = strftime("snap-%Y%m%d-%H%M", clock());
      for (const { task, outcome } of finish(admin.cleanup(0)).tasks) {
        if (outcome === "done") runs[task] = (runs[task] ?? 0) + 1;
      }
      days.push({
        day,
        name,
        between,
        tid: BigInt(/0x.*/.exec(fs.readlink(linkIn(fs, folder, name)))),
      });
      pass(DAY / 2);
      assert.ok(finish(admin.cleanup(0)).tasks.every(({ outcome }) => outcome === "not due"));
      pass(DAY / 2);
    }
    // On day 89, that of day 29 is sixty days old and no older.
    const kept = days.slice(29);
    assert.deepEqual(runs, { snapshots: 90, prune: 90, rebalance: 90, reblock: 90, recopy: 3 });
    assert.deepEqual(
      namesIn(fs, folder).filter((name) => name !== "config"),
      kept.map(({ name }) => name),
    );
    assert.deepEqual(
      admin.listSnapshots(0).map(({ tid }) => tid),
      version === 2 ? [] : kept.map(({ tid }) => tid),
    );
    for (const { day, name } of kept) {
      assert.equal(textOf(fs, `${folder}/${name}/file`), `day ${day}`);
    }
    const gone = [
      ...days.slice(0, 29).map(({ tid }) => tid),
      ...days.map(({ between }) => between),
    ];
    assert.deepEqual(gone.filter((tid) => fs.lookup(fs.root, `file${asOf(tid)}`)), []);
    assertClean(volume);
  });
}

function linkIn(fs, folder, name) {
  return fs.lookup(inoOf(fs, folder), name).ino;
}

Deno.test("a day passes at midnight, and -F does not wait for it", () => {
  const { admin, pass } = start();
  admin.setConfig(0, "snapshots 1d 9d\nprune 2h 0\nrebalance 0d 5m\n");
  const after = (seconds, options) => (pass(seconds), outcomes(finish(admin.cleanup(0, options))));
  assert.equal(after(21 * 3600 - 60), "snapshots: done, prune: done, rebalance: disabled");
  assert.equal(after(30), "snapshots: not due, prune: not due, rebalance: disabled");
  assert.equal(after(60), "snapshots: done, prune: not due, rebalance: disabled");
  assert.equal(after(3600), "snapshots: not due, prune: done, rebalance: disabled");
  assert.equal(after(60, { force: true }), "snapshots: done, prune: done, rebalance: disabled");
  assert.equal(admin.listSnapshots(0).length, 3);
});

Deno.test("which links expire, and what a period of 0 means", () => {
  const { volume, fs, admin, pass } = start();
  const folder = "/var/hammer/root";
  makeDirectory(fs, folder, { parents: true });
  for (const name of ["snap-20250201", "weekly.20250201-0300", "keep-me"]) {
    put(fs, "file", name);
    admin.takeSnapshot(0, { link: `${folder}/${name}` });
  }
  put(fs, "file", "now");
  pass(3 * DAY);
  const run = (config, options) => {
    admin.setConfig(0, `${config}\nprune 1d 5m`);
    return finish(admin.cleanup(0, { force: true, ...options })).tasks;
  };
  const [planned] = run("snapshots 0d 2d", { dryRun: true });
  assert.deepEqual([planned.expired.length, planned.expiredLinks], [3, [
    `${folder}/snap-20250201`,
  ]]);
  assert.equal(admin.listSnapshots(0).length, 3);
  assert.deepEqual(run("snapshots 0d 2d")[0], planned);
  assert.deepEqual(namesIn(fs, folder), ["keep-me", "weekly.20250201-0300"]);
  run("snapshots 0d 2d any");
  assert.deepEqual([namesIn(fs, folder), admin.listSnapshots(0)], [["keep-me"], []]);
  assert.equal(textOf(fs, `${folder}/keep-me/file`), "keep-me");
  assert.equal(run("snapshots 0d 0d")[0].outcome, "disabled");
  assert.throws(() => textOf(fs, `${folder}/keep-me/file`), { code: "ENOENT" });
  assertClean(volume);
});

Deno.test("each PFS has its directory, and scratch ones get no snapshots", () => {
  const { volume, fs, admin } = start();
  makeDirectory(fs, "/pfs");
  const ids = [{ link: "/pfs/home" }, { link: "/pfs/var.tmp" }, {}, { snapshots: "/mine" }, {
    slave: true,
  }]
    .map((options) => admin.createPfs(options).id);
  put(mountPfs(volume, 1), "file", "at home");
  assert.deepEqual(
    ids.map((id) => finish(admin.cleanup(id))).map((
      { directory, tasks },
    ) => [directory, !!tasks[0].link]),
    [
      ["/var/hammer/pfs/home", true],
      ["/var/hammer/pfs/var.tmp", false],
      ["/var/hammer/PFS00003", true],
      ["/mine", true],
      ["/var/hammer/PFS00005", false],
    ],
  );
  assert.match(admin.config(2), /^snapshots 0d 0d\n/);
  assert.equal(textOf(fs, "/var/hammer/pfs/home/snap-20250201-0300/file"), "at home");
});

Deno.test("links that DragonFly made, by its mount points, keep their snapshots", () => {
  const { volume, fs, admin } = start();
  for (const path of ["/pfs", "/usr/home", "/var/hammer/usr/home"]) {
    makeDirectory(fs, path, { parents: true });
  }
  const home = mountPfs(volume, admin.createPfs({ link: "/pfs/usr.home" }).id);
  put(home, "file", "kept");
  const name = asOf(volume.synctid());
  fs.create(inoOf(fs, "/var/hammer/usr/home"), "mine", {
    type: "symlink",
    target: `/usr/home/${name}`,
  });
  put(home, "file", "later");
  assert.equal(finish(admin.cleanup(1)).directory, "/var/hammer/usr/home");
  assert.equal(textOf(home, `/${name}/file`), "kept");
});

Deno.test("the first cleanup after an upgrade takes over the links and the configuration", () => {
  const { volume, fs, admin, pass } = start({ version: 2 });
  admin.setConfig(0, "snapshots 1d 3d\nprune 1d 5m\n");
  for (const day of [1, 2, 3]) {
    put(fs, "file", `day ${day}`);
    finish(admin.cleanup(0));
    pass(DAY);
  }
  put(fs, "file", "mine");
  admin.takeSnapshot(0, { link: "/snapshots/mine" });
  put(fs, "file", "day 5");
  admin.upgradeVersion(3);
  pass(DAY);
  assert.equal(finish(admin.cleanup(0)).migrated, true);
  assert.equal(fs.lookup(fs.root, "snapshots"), undefined);
  assert.equal(admin.config(0), "snapshots 1d 3d\nprune 1d 5m\n");
  assert.deepEqual(admin.listSnapshots(0).map(({ note }) => note), ["migrated", "migrated", ""]);
  const texts = namesIn(fs, "/var/hammer/root").map((name) =>
    textOf(fs, `/var/hammer/root/${name}/file`)
  );
  assert.deepEqual(texts, ["mine", "day 2", "day 3", "day 5"]);
  assert.equal(finish(admin.cleanup(0)).migrated, false);
  assertClean(volume);
});

Deno.test("a bad line is named, and nothing is changed", () => {
  const { volume, fs, admin } = start({ version: 2 });
  makeDirectory(fs, "/snapshots");
  const ino = fs.create(inoOf(fs, "/snapshots"), "config", { type: "file" });
  fs.write(ino, 0, Buffer.from("snapshots 0d 0d\nprune 1d 5m\nreblok 1d 5m\n"));
  volume.commit();
  const written = volume.counters.diskWrite;
  assert.throws(() => finish(admin.cleanup(0)), /\/snapshots\/config, line 3 \('reblok 1d 5m'\)/);
  volume.commit();
  assert.equal(volume.counters.diskWrite, written);
});

Deno.test("a task that runs out of time goes on the next day", () => {
  const { fs, admin, pass } = start();
  for (let i = 0; i < 400; i++) put(fs, `f${i}`, "text");
  admin.setConfig(0, "snapshots 0d 0d\nprune 1d 8s\n");
  const scanned = [];
  let outcome;
  for (; outcome !== "done"; pass(DAY)) {
    const steps = admin.cleanup(0);
    let step;
    while (!(step = steps.next()).done) pass(1);
    outcome = step.value.tasks[1].outcome;
    scanned.push(step.value.tasks[1].pruned.scanned);
    assert.equal(!!fs.lookup(inoOf(fs, "/var/hammer/root"), ".prune.cycle"), outcome === "stopped");
  }
  const total = scanned.reduce((sum, count) => sum + count);
  assert.ok(scanned.length > 2 && total > 1200 && total < 1250, `${scanned}`);
});

Deno.test("cleanup frees a file system too full for its own notes", () => {
  const { volume, fs, admin } = start({ size: (soak ? 200 : 72) * MiB });
  const names = fill(fs, seeded(1), [500_000]);
  assert.throws(() => {
    for (let i = 0;; i++) {
      fs.create(fs.root, `${i}`.padEnd(250, "x"), { type: "symlink", target: "t".repeat(1000) });
    }
  }, { code: "ENOSPC" });
  for (const name of names.filter((_, i) => i % 4 > 0)) fs.unlink(fs.root, name);
  assert.ok(finish(admin.cleanup(0)).tasks.every(({ outcome }) => outcome === "done"));
  put(fs, "more", seeded(2).bytes(MiB));
  assertClean(volume);
});

Deno.test("a configuration is read however it was saved", () => {
  const plain = "# für alle\nsnapshots 1d 60d any\nprune 12h 300s # why\n\nreblock 0 0\nrecopy 30d";
  const expected = [
    { task: "snapshots", period: DAY, limit: 60 * DAY, any: true },
    { task: "prune", period: DAY / 2, limit: 300, any: false },
    { task: "reblock", period: 0, limit: 0, any: false },
    { task: "recopy", period: 30 * DAY, limit: 0, any: false },
  ];
  const forms = [
    plain,
    Buffer.from(`\ufeff${plain.replaceAll("\n", "\r\n")}\r\n`),
    Buffer.from(`\ufeff${plain}`, "utf16le"),
    Buffer.from(`\ufeff${plain}`, "utf16le").swap16(),
    Buffer.from(plain, "utf16le"),
    Buffer.from(plain.replaceAll("\n", "\r"), "latin1"),
    plain.toUpperCase().replaceAll(" ", "\t"),
    `${plain.replace(/^/gm, "  ").replace(" # ", "#").replace("1d 60d", "1d\u00a060d")}\n\x1a`,
  ];
  for (const form of forms) {
    const { text, directives } = parseConfig(form);
    assert.deepEqual(directives, expected);
    // What is stored must be what DragonFly reads.
    assert.match(text, /^([ \t]*([a-z]+([ \t]+(\d+[dhms]|any))+[ \t]*)?((?<!\S)#.*)?\n)+$/);
  }
  const refusals = {
    "snapshots 1d": /PERIOD RETENTION/,
    "snapshots 1d 6M": /'6M' would be minutes/,
    "snapshots 1d 60": /'60' is not a time/,
    "snapshots 1d 1.5d": /'1.5d' is not a time/,
    "prune 1d 5m any": /MAX-RUNTIME/,
    "prune 1w 5m": /one of s, m, h, d/,
    "prune 99999d 5m": /68 years/,
    "dedup 1d 1m": /dedup is given twice/,
  };
  for (const [line, reason] of Object.entries(refusals)) {
    assert.throws(() => parseConfig(`dedup 1d 5m\r\n${line}`), ({ message }) => {
      return message.startsWith(`line 2 ('${line}')`) && reason.test(message);
    }, line);
  }
  assert.deepEqual(
    parseRuleFile("\ufeff# x\r\nprune /a from 1M to 1y every 5d # y\r\nPrune b everything"),
    [
      { subject: "/a", rule: { from: 30 * DAY, to: 365 * DAY, every: 5 * DAY } },
      { subject: "b" },
    ],
  );
});

Deno.test({
  name: "strftime agrees with date(1)",
  ignore: Deno.build.os !== "linux",
  fn() {
    const format = [..."aAbBcCdDeFgGhHIjklmMprRsSTuUVwWxXyYz%", "-d", "_m"].map((one) => `%${one}`)
      .join("|");
    for (const seconds of [1214568600, 1609459199, 1609729200, 1735560000]) {
      const { stdout } = new Deno.Command("date", {
        args: [`-d@${seconds}`, `+${format}`],
        env: { LC_ALL: "C" },
      })
        .outputSync();
      assert.equal(`${strftime(format, seconds * 1e6)}\n`, new TextDecoder().decode(stdout));
    }
  },
});
