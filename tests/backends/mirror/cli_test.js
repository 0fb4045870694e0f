/** The directives, on images. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { FileDevice } from "../../../backends/devices/file.ts";
import { quoteWord, splitWords } from "../../../backends/mirror/words.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import { limited } from "../../../core/hammer/mirror/link.ts";
import { hammerfs } from "../../support/cli.js";
import { judgeHammer } from "../../support/hammer_judges.js";
import { fails, inline, succeeds } from "../../support/inline_cli.js";
import { peers } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { Workload } from "../../support/workload.js";
import {
  alongside,
  assertImagesAgree,
  COMMAND,
  edit,
  look,
  makeImage,
  script,
  until,
} from "./images.js";
import { encode, framesOf, isRecord, Type } from "./support.js";

function withImages(body) {
  return withTemp((top) => {
    const [master, slave] = [makeImage(`${top}/a.img`, "home"), makeImage(`${top}/b.img`)];
    edit(master, (site) => {
      new Workload(site.fs, 1, { maxSize: 70_000 }).run(150);
      site.snapshot("first");
    });
    return body({ top, master, slave, from: `${master}/pfs/home`, to: `${slave}/pfs/home` });
  });
}

const copy = async (...args) =>
  JSON.parse(await succeeds("hammer", "mirror-copy", "--json", ...args));

Deno.test("mirror-copy makes a slave, sends increments, and fails over and back", () =>
  withImages(async ({ master, slave, from, to }) => {
    const untouched = Deno.statSync(master).mtime;
    const first = await copy("-y", "-S", "100k", from, to);
    assert.deepEqual(Deno.statSync(master).mtime, untouched);
    assert.deepEqual([first.previousTid, first.tid], [
      hex64(1n),
      look(master, ({ status }) => hex64(status.syncEndTid)),
    ]);
    assertImagesAgree(slave, master);
    edit(master, (site) => site.write("new", "x"));
    assert.ok((await copy("-B", from, to)).bytes < first.bytes / 20);
    assertImagesAgree(slave, master);

    await fails(["hammer", "mirror-copy", to, from], /a\.img\/pfs\/home is a master/);
    await fails(["hammer", "mirror-copy", master, to], /different shared-uuids/);
    await fails(["hammer", "mirror-copy", `${from}x`, to], /homex: no such file/);
    await fails(["hammer", "-y", "mirror-copy", from, `${slave}/none/x`], /no such file/);
    await fails(["hammer", "-R", "mirror-read", "mirror-copy", from, to], /not allowed/);
    await fails(["hammer", "-t", "soon", "mirror-copy", from, to], /not a number of seconds/);
    await fails(["hammer", "mirror-stream", to, from], /is a master/);

    await succeeds("hammer", "pfs-upgrade", to);
    await succeeds("mkdir", `${to}/meanwhile`);
    await succeeds("hammer", "pfs-downgrade", from);
    await copy(to, from);
    assert.match(await succeeds("ls", `${from}/`), /meanwhile/);
    assertImagesAgree(master, slave);
    if (peers) { for (const image of [master, slave]) judgeHammer(image); }
  }));

const has = (tool) =>
  new Deno.Command("sh", { args: ["-c", `command -v ${tool}`] }).outputSync().success;

Deno.test("a missing slave is offered on the terminal, which also shows progress", {
  ignore: Deno.build.os !== "linux" || !has("script") || !has("setsid"),
}, () =>
  withImages(({ master, slave, from, to }) => {
    const line = `${COMMAND} hammer -b 4m mirror-copy ${from} ${to}`;
    const run = (text) => {
      const options = { args: ["-c", text, line], env: { TERM: "xterm" }, stdin: "null" };
      const { code, stdout, stderr } = new Deno.Command("sh", options).outputSync();
      return { code, text: `${Buffer.concat([stdout, stderr])}` };
    };
    const alone = run(`setsid -w sh -c "$0"`);
    assert.deepEqual([alone.code, /^hammerfs: .*give -y.*\n$/.test(alone.text)], [1, true]);
    assert.equal(run(`echo n | script -qec "$0" /dev/null`).code, 1);
    assert.equal(look(slave, ({ admin }) => admin.listPfs().length), 1);
    const { code, text } = run(`echo y | script -qec "$0" /dev/null`);
    assert.equal(code, 0);
    assert.match(text, /does not exist[^]*mirror-copy: [\d.]+ .iB of [\d.]+ .iB, [\d.]+ .iB\/s/);
    assertImagesAgree(slave, master);
  }));

Deno.test("one-way streams go through files, with a cycle file", () =>
  withImages(async ({ top, master, slave, from, to }) => {
    const cycle = ["-c", `${top}/cycle`];
    const read = async () => (await inline(["hammer", "-q", ...cycle, "mirror-read", from])).bytes;
    const write = (stdin) => hammerfs(["hammer", "-y", ...cycle, "mirror-write", to], { stdin });
    const full = await read();
    const cut = write(full.subarray(0, full.length >> 1));
    assert.match(`${cut.code} ${cut.stderr}`, /^1 hammerfs: the mirror stream is cut short.*\n$/);
    assert.ok(!existsSync(`${top}/cycle`));
    const tid = look(master, ({ status }) => status.syncEndTid);
    assert.equal(write(full).stdout, `Source can update synctid to ${hex64(tid)}\n`);
    assert.equal(Buffer.from(Deno.readFileSync(`${top}/cycle`)).readBigUInt64LE(40), tid);
    edit(master, (site) => site.write("new", "x"));
    const increment = await read();
    assert.ok(increment.length < full.length / 20);
    assert.deepEqual(
      (await inline(["hammer", "mirror-read", from, hex64(tid + 1n)])).bytes,
      increment,
    );
    assert.equal(write(increment).code, 0);
    assertImagesAgree(slave, master);
    Deno.writeTextFileSync(`${top}/notes`, "not a cycle file");
    await fails(["hammer", "-c", `${top}/notes`, "mirror-copy", from, to], /not a mirror's cycle/);
  }));

Deno.test("DragonFly's mirror-dump reads our streams, and prints what ours does", {
  ignore: !peers,
}, () =>
  withImages(async ({ top, master, from }) => {
    const begin = edit(master, (site) => {
      const tid = site.volume.synctid();
      for (const text of ["x", "y"]) site.write("new", text);
      return hex64(tid + 1n);
    });
    const read = async (...args) => (await inline(["hammer", "mirror-read", from, ...args])).bytes;
    const flagged = framesOf(await read(begin));
    flagged.find((frame) => isRecord(frame, 0x10)).type = 0x8000_0001;
    assert.ok(flagged.some(({ type }) => type === Type.SKIP));
    const stream = Buffer.concat([(await read("-S", "100k")).subarray(0, -24), encode(flagged)]);
    Deno.writeFileSync(`${top}/stream`, stream);
    for (const words of [[], ["header"]]) {
      const line = `timeout 60 "$HAMMERFS_PEERS/hammer" mirror-dump ${words} < "$0" | head -c 50M`;
      const theirs = new Deno.Command("sh", { args: ["-c", line, `${top}/stream`] }).outputSync();
      const ours = hammerfs(["hammer", "mirror-dump", ...words], { stdin: stream });
      assert.equal(ours.stdout, `${Buffer.from(theirs.stdout)}`);
      assert.match(ours.stdout, words.length ? /shared-uuid/ : /^Record[^]*^Skip[^]*BAD CRC/m);
      // It takes the TERM that ends every stream for a batch, and misses that batch's SYNC.
      assert.match(
        `${Buffer.from(theirs.stderr)}`,
        /^(Mirror-dump: Did not get termination.*\n)?$/,
      );
    }
  }));

Deno.test("mirror-stream follows a master that others write to, and waits for a busy slave", () =>
  withImages(async ({ top, master, slave, from, to }) => {
    const args = ["hammer", "-y", "-i", "0", "-e", `${top}/board`, "mirror-stream", from, to];
    const hasReached = (tid) =>
      RegExp(`^Waiting +\ntid=${hex64(tid)}`).test(Deno.readTextFileSync(`${top}/board`));
    const { stderr } = await alongside(args, {}, async () => {
      for (let i = 0; i < 4; i++) {
        const lock = i === 2 ? FileDevice.open(slave) : undefined;
        for (let n = 0; n < 10; n++) edit(master, (site) => site.write(`f${n}`, `${i}`));
        setTimeout(() => lock?.close(), lock ? 400 : 0);
        const tid = look(master, ({ status }) => status.syncEndTid);
        await until("the slave has caught up", () => hasReached(tid));
        edit(slave, ({ volume }) => volume.mount().create(1, `between${i}`, { type: "file" }));
      }
    });
    assert.equal(stderr, "");
    assertImagesAgree(slave, master);
  }));

Deno.test("-t stops a mirror, which keeps its finished pieces", () =>
  withImages(async ({ master, slave, from, to }) => {
    await copy("-y", from, to);
    edit(master, (site) => {
      for (let i = 0; i < 30; i++) site.write(`big${i}`, seeded(i).bytes(100_000));
    });
    const { code, stdout, stderr } = await inline(
      ["hammer", "-t", "0.6", "-b", "1m", "-S", "1", "--json", "mirror-copy", from, to],
    );
    assert.match(`${code} ${stderr}`, /^0 hammerfs: warning: the time ran out.*\n$/);
    look(slave, (site) => {
      assert.equal(hex64(site.status.syncEndTid), JSON.parse(stdout).tid);
      assert.ok(!("/big29" in site.tree()));
      site.assertSound();
    });
    await copy(from, to);
    assertImagesAgree(slave, master);
  }));

Deno.test("a limited link spreads its bytes evenly over the time that they are due", async () => {
  const [now, sent] = [performance.now, []];
  let time = 0;
  performance.now = () => time;
  try {
    const link = limited({ write: (bytes) => sent.push([time, bytes.length]) }, 10_000, {
      sleep: (ms) => time += ms + 3,
    });
    await link.write(new Uint8Array(50_000));
    assert.ok(time >= 5000 && time < 5010, `${time}`);
    time += 60_000;
    await link.write(new Uint8Array(10_000));
    assert.ok(time >= 65_900, "an idle link saves nothing up");
    assert.ok(sent.every(([, bytes]) => bytes <= 200));
  } finally {
    performance.now = now;
  }
});

Deno.test("the command for ssh is DragonFly's, and paths and hosts stay what they are", () =>
  withImages(async ({ top, from }) => {
    const rsh = script(`${top}/rsh`, `printf '%s\\n' "$@" >> ${top}/words; exit 255`);
    const taken = () => {
      const words = Deno.readTextFileSync(`${top}/words`).trimEnd().split("\n");
      Deno.removeSync(`${top}/words`);
      return words;
    };
    const sent = async (...args) => {
      const { code, stderr } = await inline(["hammer", "mirror-copy", ...args], {
        env: { HAMMER_RSH: rsh },
      });
      assert.match(`${code} ${stderr}`, /^1 hammerfs: .*rsh exited with status 255\n$/);
      return taken();
    };
    const options = ["-X", "-p", "2222", "-y", "-t", "9", "-S", "64m", "-b", "1m"];
    assert.equal(
      (await sent(...options, "me@there:/pfs/@@-1:00001", from)).join(" "),
      "-C -l me there -p 2222 hammer -y -2 -t 9 -S 64m mirror-read /pfs/@@-1:00001",
    );
    assert.equal(
      (await sent(...options, "-vv", from, "[::1]:-x")).join(" "),
      "-C ::1 -p 2222 hammer -vv -y -2 mirror-write ./-x",
    );
    const path = `a b;$(x)'"\\!*~\`y\``;
    const word = (await sent(from, `there:${path}`)).at(-1);
    const { stdout } = new Deno.Command("sh", { args: ["-c", `printf %s ${word}`] }).outputSync();
    assert.deepEqual([`${Buffer.from(stdout)}`, ...splitWords(word)], [path, path]);
    assert.deepEqual(splitWords(` a "b \\" c"d\\ e '' ${quoteWord("")}`), [
      "a",
      'b " cd e',
      "",
      "",
    ]);

    for (const name of ["-oProxyCommand=x:p", "a b:p", "$(x):p", ":p", "-l@there:p", "there:"]) {
      await fails(
        ["hammer", "mirror-copy", "--", from, name],
        /not a (host|user) name|must follow/,
      );
    }
    for (const text of ["exit 0", "echo Welcome to this host"]) {
      const env = { HAMMER_RSH: `sh -c '${text}'` };
      for (const ends of [[from, "there:p"], ["here:p", "there:p"]]) {
        const { code, stderr } = await inline(["hammer", "mirror-copy", ...ends], { env });
        assert.deepEqual(
          [code, /^hammerfs: the mirror stream .*\n$/.test(stderr)],
          [1, true],
          stderr,
        );
      }
    }
    await fails(["hammer", "-p", "-oX", "mirror-copy", from, "there:p"], /not a port/);
    await fails(["hammer", "mirror-copy", from, "there:a\nb"], /newline/);
    assert.ok(!existsSync(`${top}/words`));
  }));

Deno.test("-T holds a directive to its directory, through symlinks and '..'", () =>
  withTemp(async (top) => {
    for (const name of ["in", "inner", "out"]) Deno.mkdirSync(`${top}/${name}`);
    const image = makeImage(`${top}/in/a.img`, "home", "other");
    for (const path of ["inner/b.img", "out/c.img", "in/a.img@x"]) makeImage(`${top}/${path}`);
    Deno.symlinkSync("../out", `${top}/in/door`);
    Deno.symlinkSync("../out/c.img", `${top}/in/c.img`);
    Deno.symlinkSync("a.img", `${top}/in/alias.img`);
    await succeeds("mkdir", `${image}/public`);
    await succeeds("ln", "-s", "../pfs", `${image}/public/up`);
    await succeeds("ln", "-s", "../pfs/other", `${image}/public/far`);
    await succeeds("ln", "-s", "@@PFS00002", `${image}/pfs/home/planted`);
    const cases = {
      in: [
        ["in/a.img", "in/alias.img/pfs/home/", "in/a.img@PFS00002"],
        ["inner/b.img", "in/../out/c.img", "in/door/c.img", "in/c.img", "in/c.img@DATA", "out/none"]
          .concat(`in/a.img:${top}/out/c.img`),
      ],
      "in/a.img": [["in/a.img/pfs/other", "in/a.img@PFS00001"], ["in/a.img@x", "inner/b.img"]],
      "in/a.img/pfs/": [
        ["in/a.img/pfs/home"],
        ["in/a.img", "in/a.img/pfs", "in/a.img/pfs/@@PFS00000", "in/a.img/pfs/home/planted"],
      ],
      "in/a.img/pfs/home": [
        ["in/a.img/pfs/home"],
        ["in/a.img/pfs/other", "in/a.img/pfs/home/planted", "in/a.img/pfs/home/../other"],
      ],
      "in/a.img/public": [[], ["in/a.img/public/up/other", "in/a.img/public/far"]],
    };
    for (const [root, [allowed, refused]] of Object.entries(cases)) {
      const args = (path) => ["hammer", "-T", `${top}/${root}`, "mirror-read", `${top}/${path}`];
      for (const path of allowed) await succeeds(...args(path));
      for (const path of refused) {
        assert.equal((await fails(args(path), /allowed here/)).stdout, "");
      }
    }
  }));

Deno.test("ssh-remote runs nothing but the directives that it lists", async () => {
  const requests = {
    "sh -c id": /only hammer/,
    "sledgehammer mirror-read x": /only hammer/,
    "": /only hammer/,
    "hammer": /not allowed/,
    "hammer mirror-write x": /'mirror-write' is not allowed/,
    "hammer mirror-read-stream x": /not allowed/,
    "hammer pfs-destroy x": /not allowed/,
    "hammer -c f mirror-read x": /option -c/,
    "hammer -ve f mirror-read x": /option -ve/,
    "hammer mirror-read x --cycle-file=f": /option --cycle/,
    "hammer -T / mirror-read x": /option -T/,
    "hammer -t -cf mirror-read x": /needs a number/,
    "hammer mirror-read 'x": /unfinished quote/,
  };
  const args = ["hammer", "ssh-remote", "mirror-read", "backups"];
  for (const [request, reason] of Object.entries(requests)) {
    const { code, stderr } = await inline(args, { env: { SSH_ORIGINAL_COMMAND: request } });
    assert.match(stderr, reason);
    assert.equal(code, 1);
  }
  await fails(args, /SSH_ORIGINAL_COMMAND is not set/);
  await fails(["hammer", "ssh-remote", "mirror-copy", "backups"], /not 'mirror-copy'/);
});
