import assert from "node:assert/strict";
import manifest from "../../deno.json" with { type: "json" };
import npm from "../../package.json" with { type: "json" };
import { TOOLS } from "../support/commands.js";
import { bundle } from "../../scripts/bundle.ts";
import { executableName, TARGETS } from "../../scripts/release.ts";
import { inCheckout } from "../../scripts/support.ts";
import { withTemp } from "../support/temp.js";
import { attempt, lacks, NOBODY, run, smoke, VERSION_LINE } from "./support.js";

const read = (path) => Deno.readTextFileSync(inCheckout(path));
const RUN = ["run", "-A", "--no-remote", "--no-npm"];

Deno.test("the bundle", (t) =>
  withTemp(async (top) => {
    const script = await bundle(`${top}/hammerfs.js`);
    const emptyDirectory = () => Deno.makeTempDirSync({ dir: top });
    Deno.chmodSync(top, 0o755);

    await t.step("works alone, for a user with no privileges, home or cache", () => {
      const [cwd, deno] = [emptyDirectory(), `${top}/deno`];
      const uid = Deno.uid() === 0 ? NOBODY : undefined;
      if (uid) Deno.chownSync(cwd, uid, uid);
      // Deno may lie where only its owner can reach it.
      run(["sh", "-c", 'ln "$0" "$1" || cp "$0" "$1"', Deno.execPath(), deno]);
      const env = { HOME: `${top}/no/home`, DENO_NO_UPDATE_CHECK: "1" };
      smoke([deno, ...RUN, script], { cwd, env, clearEnv: true, uid, gid: uid });
      assert.equal(Deno.statSync(`${cwd}/a.img`).uid, uid ?? Deno.uid());
    });

    await t.step({
      name: "works under Node",
      ignore: lacks("node"),
      fn: () => {
        Deno.copyFileSync(script, `${top}/hammerfs.mjs`);
        smoke(["node", `${top}/hammerfs.mjs`], { cwd: emptyDirectory() });
      },
    });

    await t.step("loads none of Node's modules at the start", () => {
      assert.doesNotMatch(Deno.readTextFileSync(script), /\b(from|import) ?"(node|npm|jsr):/);
    });

    await t.step("says why if it cannot print its version", () => {
      const { code, stderr } = attempt(
        ["sh", "-c", '"$@" --version >/dev/full', "sh", Deno.execPath(), ...RUN, script],
      );
      assert.equal(code, 1);
      assert.match(stderr, /^hammerfs: .*no space left on device\n$/);
    });

    await t.step("told that it is an executable, goes by the name of the link to it", () => {
      // A copy of Deno stands in for the executable, and its path is as fully resolved.
      const [cwd, wrapper] = [emptyDirectory(), `${top}/standalone.js`];
      Deno.writeTextFileSync(
        wrapper,
        `const build = { ...Deno.build, standalone: true };
        Object.defineProperty(globalThis, "Deno", { value: { ...Deno, build } });
        await import("./hammerfs.js");`,
      );
      const as = (path, ...args) => run([path, ...RUN, wrapper, ...args], { cwd });
      as(`${top}/deno`, "links", "bin");
      for (const { name } of TOOLS) {
        assert.equal(Deno.readLinkSync(`${cwd}/bin/${name}`), Deno.realPathSync(`${top}/deno`));
      }
      assert.match(as(`${cwd}/bin/fsck_hammer2`, "--help"), /^Usage: fsck_hammer2 \[/);
      assert.equal(as(`${cwd}/bin/hammer2`, "--version"), VERSION_LINE);
    });
  }));

Deno.test("the manifests and the workflow agree", () => {
  assert.deepEqual([npm.version, npm.license], [manifest.version, manifest.license]);
  const workflow = read(".github/workflows/release.yml");
  const all = (pattern) => [...workflow.matchAll(pattern)].map(([, found]) => found);
  assert.deepEqual(all(/executable: (\S+)/g), Object.keys(TARGETS).map(executableName));
  assert.deepEqual([...new Set(all(/deno-version: (\S+)/g))], [npm.optionalDependencies.deno]);
  assert.deepEqual(all(/deno task (?:-q )?([\w:]+)/g).filter((task) => !manifest.tasks[task]), []);
});

Deno.test("the lock file names no registry", () => {
  assert.doesNotMatch(read("deno.lock"), /https?:/);
});
