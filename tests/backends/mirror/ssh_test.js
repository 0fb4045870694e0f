/** Mirrors through an OpenSSH server of the test's own, on loopback, with a forced command. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { finish } from "../../../core/base/steps.ts";
import { judgeHammer } from "../../support/hammer_judges.js";
import { inline } from "../../support/inline_cli.js";
import { peers } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { Workload } from "../../support/workload.js";
import { alongside, assertImagesAgree, edit, look, makeImage, until } from "./images.js";
import { SOAK } from "./support.js";
import { SSHD, withServer } from "./sshd.js";

Deno.test("mirrors over ssh", { ignore: !existsSync(SSHD) }, (t) =>
  withTemp(async (top) => {
    const directory = `${top}/it's $far; away`;
    Deno.mkdirSync(directory);
    const [master, near, far] = [
      makeImage(`${top}/a.img`, "home"),
      makeImage(`${directory}/b.img`),
      makeImage(`${top}/c.img`),
    ];
    const [from, remote, back] = [master, `127.0.0.1:${near}`, far].map((one) => `${one}/pfs/home`);
    const cutLink = () => Deno.kill(Number(Deno.readTextFileSync(`${top}/ssh.pid`)), "SIGKILL");
    const tidOf = (image) => look(image, ({ status }) => status.syncEndTid);
    const addFiles = (prefix) =>
      edit(master, (site) => {
        for (let i = 0; i < 24; i++) site.write(`${prefix}${i}`, seeded(i).bytes(100_000));
      });

    await withServer(top, directory, async (env, hammer) => {
      const copy = (...args) => inline([...hammer, "mirror-copy", ...args], { env });
      const copies = async (...args) => {
        const { code, stderr } = await copy(...args);
        assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
      };

      await t.step("to a remote slave, and from that to another", async () => {
        for (let seed = 0; seed < (SOAK ? 20 : 1); seed++) {
          edit(master, (site) => {
            const { fs, admin } = site;
            const directory = fs.create(fs.root, `${seed}`, { type: "directory" });
            const work = new Workload(fs, seed, { maxSize: 70_000, directory });
            for (let i = 0; i < 3; i++) work.run(30), fs.commit(), work.run(20), site.snapshot();
            admin.removeSnapshot(1, seeded(seed).pick(site.snapshots).tid);
            for (const task of ["prune", "rebalance", "reblock"]) finish(admin[task](1));
          });
          await copies("-X", "-S", "200k", from, remote);
          await copies(remote, back);
          assertImagesAgree(far, master);
        }
        if (peers) judgeHammer(near);
      });

      await t.step("the key reaches nothing outside its directory", async () => {
        Deno.symlinkSync(far, `${directory}/link.img`);
        const { code, stderr } = await copy(from, `127.0.0.1:${directory}/link.img/pfs/home`);
        assert.match(`${code} ${stderr}`, /^1 hammerfs: .*allowed here\n$/);
      });

      await t.step(
        "a link killed midway leaves a whole piece, and the next run resumes",
        async () => {
          addFiles("a");
          const before = tidOf(near);
          const args = [...hammer, "-b", "600k", "-S", "200k", "mirror-copy", from, remote];
          const { code, stderr } = await alongside(args, env, async (ended) => {
            await until("a piece has arrived", () => tidOf(near) > before);
            cutLink();
            await ended;
          });
          assert.match(`${code} ${stderr}`, /^1 hammerfs: .*SIGKILL\n$/);
          await until("the far end has left", () => edit(near, () => true));
          const tid = tidOf(near);
          assert.ok(tid < tidOf(master));
          assert.deepEqual(
            look(near, (site) => site.tree()),
            look(master, (site) => site.tree(tid)),
          );
          const { previousTid } = JSON.parse((await copy("--json", from, remote)).stdout);
          assert.equal(BigInt(previousTid), tid);
          assertImagesAgree(near, master);
        },
      );

      await t.step("mirror-stream connects again by itself", async () => {
        const before = tidOf(far);
        const args = [
          ...hammer,
          "-i",
          "0",
          "-b",
          "1m",
          "-S",
          "200k",
          "mirror-stream",
          remote,
          back,
        ];
        const { stderr } = await alongside(args, env, async () => {
          await until("a piece has arrived", () => tidOf(far) > before);
          cutLink();
          await until("the rest has arrived", () => tidOf(far) === tidOf(master));
        });
        assert.match(stderr, /^hammerfs: .*; trying again in 1 s\n$/);
        assertImagesAgree(far, master);
      });
    });
  }));
