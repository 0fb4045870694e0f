/** Installs the package as its users do. It needs npm's registry, and tests what is committed. */
import assert from "node:assert/strict";
import manifest from "../../../package.json" with { type: "json" };
import { inCheckout } from "../../../scripts/support.ts";
import { withTemp } from "../../support/temp.js";
import { testPrograms } from "../programs.js";
import { attempt, run, smoke } from "../support.js";

const ENTRY_POINTS = Object.keys(manifest.exports).filter((name) => !name.endsWith(".json")).map((
  name,
) => `hammerfs${name.slice(1)}`);
const PROGRAM = `
import { createMemoryFs, FsError, type MemoryFs } from "hammerfs";
import * as base from "hammerfs/base";
${ENTRY_POINTS.map((name, i) => `export * as entry${i} from "${name}";`).join("\n")}
if (base.FsError !== FsError) throw new Error("the entry points do not share their classes");
for (const type of ["hammer2", "hammer"] as const) {
  const fs: MemoryFs = createMemoryFs({ type, files: { "/motd": type } });
  const text: string = fs.fork().readFileSync("/motd", "utf8");
  console.log(text, new FsError("ENOENT").code);
}
`;
const OUTPUT = "hammer2 ENOENT\nhammer ENOENT\n";
const MISTAKE = `import { createMemoryFs } from "hammerfs";\ncreateMemoryFs({ type: "ext4" });\n`;

function clone(top) {
  run(["git", "clone", "--quiet", inCheckout("."), `${top}/clone`]);
  return `${top}/clone`;
}

const SOURCES = {
  "the packed tarball": (top) => {
    const cwd = clone(top);
    run(["npm", "install", "--ignore-scripts=false", "--no-package-lock"], { cwd });
    const name = run(["npm", "pack", "--silent"], { cwd }).trim().split("\n").at(-1);
    return `${cwd}/${name}`;
  },
  "a git URL": (top) => `git+file://${clone(top)}`,
};

for (const [title, source] of Object.entries(SOURCES)) {
  Deno.test(`npm install of ${title} gives the command, and the library with types`, (t) =>
    withTemp(async (top) => {
      const cwd = `${top}/user`;
      Deno.mkdirSync(`${cwd}/empty`, { recursive: true });
      Deno.writeTextFileSync(`${cwd}/package.json`, `{ "type": "module" }`);
      run(["npm", "install", source(top), "typescript@5.9"], { cwd });
      smoke([`${cwd}/node_modules/.bin/hammerfs`], { cwd: `${cwd}/empty` });

      Deno.writeTextFileSync(`${cwd}/program.ts`, PROGRAM);
      Deno.writeTextFileSync(`${cwd}/mistake.ts`, MISTAKE);
      const tsc = ["npx", "tsc", "--strict", "--module", "nodenext", "--target", "es2022"];
      run([...tsc, "program.ts"], { cwd });
      assert.equal(run(["node", "program.js"], { cwd }), OUTPUT);
      assert.equal(run([Deno.execPath(), "run", "--check", "program.ts"], { cwd }), OUTPUT);
      for (const checker of [tsc, [Deno.execPath(), "check"]]) {
        const { stdout, stderr } = attempt([...checker, "mistake.ts"], { cwd });
        assert.match(stdout + stderr, /"ext4"' is not assignable/);
      }
      for (const runtime of [["node"], [Deno.execPath(), "run", "-A"]]) {
        await t.step(
          `the manual's programs, under ${runtime[0].replace(/.*\//, "")}`,
          (t) => testPrograms(t, cwd, runtime),
        );
      }
    }));
}

Deno.test("deno publish --dry-run passes", () =>
  withTemp((top) => {
    run([Deno.execPath(), "publish", "--dry-run"], { cwd: clone(top) });
  }));
