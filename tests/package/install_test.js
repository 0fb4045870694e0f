import assert from "node:assert/strict";
import { manualPages } from "../../cli/framework/generate/manual.ts";
import { rowsOf } from "../../cli/framework/generate/rows.ts";
import { HAMMERFS, TOOLS } from "../support/commands.js";
import { hammerfs } from "../support/cli.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";
import { attempt, lacks, run } from "./support.js";

const NAMES = TOOLS.map(({ name }) => name).sort();
const list = (directory) => [...Deno.readDirSync(directory)].map(({ name }) => name).sort();

Deno.test("links runs each tool by its name, and replaces other files only by force", () =>
  withTemp((cwd) => {
    const bin = `${cwd}/it's new/bin`;
    Deno.mkdirSync(bin, { recursive: true });
    Deno.writeTextFileSync(`${cwd}/precious`, "mine");
    Deno.symlinkSync(`${cwd}/precious`, `${bin}/undo`);
    const refused = hammerfs(["links", bin]);
    assert.equal(refused.stderr, `hammerfs: ${bin}/undo exists; --force replaces it\n`);
    assert.deepEqual([refused.code, list(bin)], [1, ["undo"]]);

    assert.equal(hammerfs(["links", "-fv", bin]).stdout.split("\n").length, NAMES.length + 1);
    assert.deepEqual(list(bin), NAMES);
    assert.equal(Deno.readTextFileSync(`${cwd}/precious`), "mine");
    run([`${bin}/newfs_hammer2`, "--size", "32m", "-L", "a b", "a.img"], { cwd });
    assert.match(run([`${bin}/hammer2`, "pfs-list", "a.img"], { cwd }), / a b\n/);

    const again = hammerfs(["links", "-v", bin]);
    assert.deepEqual([again.code, again.stdout], [0, ""]);
  }));

Deno.test("links points at a launcher, and never replaces it", () =>
  withTemp(async (top) => {
    const links = (program, ...args) =>
      inline(["links", ...args], { env: { HAMMERFS_ARGV0: `${top}/${program}` } });
    Deno.writeTextFileSync(`${top}/hammerfs`, "the launcher");
    await links("hammerfs", `${top}/far/away`);
    assert.equal(Deno.readLinkSync(`${top}/far/away/fstyp`), `${top}/hammerfs`);

    Deno.renameSync(`${top}/hammerfs`, `${top}/hammer`);
    Deno.symlinkSync("hammer", `${top}/hammerfs`);
    assert.equal((await links("hammerfs", "--force", top)).code, 0);
    assert.equal(Deno.readLinkSync(`${top}/fstyp`), "hammerfs");
    assert.equal(Deno.readTextFileSync(`${top}/fstyp`), "the launcher");

    Deno.mkdirSync(`${top}/taken/undo`, { recursive: true });
    await fails(["links", "-f", `${top}/taken`], /taken\/undo is a directory/);
    await fails(["links", `${top}/hammer`], /hammer\/hammer2: not a directory/);
  }));

Deno.test("manpages replaces its own pages, and others only by force", () =>
  withTemp(async (top) => {
    const page = `${top}/man8/hammer2.8`;
    await inline(["manpages", top], { env: { SOURCE_DATE_EPOCH: "1700000000" } });
    assert.match(Deno.readTextFileSync(page), /^\.TH HAMMER2 8 2023-11-14 /);
    await succeeds("manpages", top);
    Deno.writeTextFileSync(page, ".Dd theirs\n");
    await fails(["manpages", top], /hammer2\.8 is not hammerfs's page/);
    assert.equal(Deno.readTextFileSync(page), ".Dd theirs\n");
    await succeeds("manpages", "--force", top);
    assert.match(Deno.readTextFileSync(page), /^\.TH/);
    const { stderr } = await inline(["manpages", top], { env: { SOURCE_DATE_EPOCH: "noon" } });
    assert.match(stderr, /^hammerfs: SOURCE_DATE_EPOCH .* 'noon'\n$/);
  }));

const rendered = (paths) =>
  run(["mandoc", "-Tutf8", "-Owidth=300", ...paths]).replace(/.[\b]/g, "").replace(/\s+/g, " ");

Deno.test(
  "the manual pages are clean, and hold all of the tables",
  { ignore: lacks("mandoc") },
  () =>
    withTemp(async (top) => {
      await succeeds("manpages", top);
      const paths = list(top).flatMap((man) =>
        list(`${top}/${man}`).map((p) => `${top}/${man}/${p}`)
      );
      assert.deepEqual(attempt(["mandoc", "-Tlint", ...paths]), {
        code: 0,
        stdout: "",
        stderr: "",
      });
      const text = rendered(paths);
      const missing = rowsOf(HAMMERFS).flatMap(({ command }) => [
        command.summary,
        ...(command.options ?? []).map(({ name }) => `--${name}`),
        ...(command.examples ?? []).map(({ command }) => command),
      ]).filter((phrase) => !text.includes(phrase.replace(/\s+/g, " ")));
      assert.deepEqual(missing, []);
    }),
);

Deno.test(
  "a manual page shows roff's special characters as they are",
  { ignore: lacks("mandoc") },
  () =>
    withTemp((top) => {
      const description = ".SH 'x' \\fB `a` ~b^ – é";
      const root = { name: "x", summary: "Test", description };
      const [{ text }] = manualPages(root, [], { version: "1", date: new Date(0) });
      Deno.writeTextFileSync(`${top}/x.1`, text);
      assert.ok(rendered([`${top}/x.1`]).includes(description));
    }),
);
