import assert from "node:assert/strict";
import { SparseDirectoryDevice } from "../../backends/devices/sparse_directory.ts";
import { namesOf } from "../../cli/framework/command.ts";
import { withImages } from "../../backends/images/images.ts";
import { asLocation, parseImage, parseLocation } from "../../backends/images/location.ts";
import { parse, select } from "../../cli/framework/parse.ts";
import { HAMMERFS } from "../support/commands.js";
import { createVolume } from "../../core/formats.ts";
import { GiB, MiB } from "../../core/base/size.ts";
import manifest from "../../deno.json" with { type: "json" };
import { hammerfs, launcher } from "../support/cli.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";
import { addFile, flipBit, imageTest, makeImage, MOTD, withVolume } from "./hammer2_images.js";

function* rows(command = HAMMERFS, words = []) {
  yield { command, words };
  for (const row of command.commands ?? []) yield* rows(row, [...words, row.name]);
}

const withWritable = (locations, body) =>
  withImages({}, (images) => (locations.forEach((one) => images.allowWriting(one)), body(images)));
const quoted = (args) => [...launcher, ...args].map((word) => `'${word}'`).join(" ");

function shell(script) {
  const { stdout, stderr } = new Deno.Command("bash", {
    args: ["-c", script],
    env: { TERM: "xterm" },
  })
    .outputSync();
  return [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
}

Deno.test("--version prints the manifest's version", () => {
  const { code, stdout } = hammerfs(["--version"]);
  assert.deepEqual([code, stdout], [0, `hammerfs ${manifest.version}\n`]);
});

Deno.test("the executable's name selects the tool", async () => {
  const as = (name, ...args) => inline(args, { env: { HAMMERFS_ARGV0: name } });
  assert.equal(
    (await as("/sbin/hammer2", "hash", "a")).stdout,
    await succeeds("hammer2", "hash", "a"),
  );
  assert.match((await as("C:\\bin\\fsck_hammer2.exe", "-h")).stdout, /^Usage: fsck_hammer2 \[/);
  assert.match((await as("hammerfs-linux-x64", "-h")).stdout, /^Usage: hammerfs \[/);
  assert.equal((await as("newfs_hammer2", "--version")).stdout, `hammerfs ${manifest.version}\n`);
  assert.match((await as("undo")).stderr, /^hammerfs: undo needs LOCATION; see 'undo --help'/);
});

Deno.test("every command is declared completely, and has help", async () => {
  for (const { command, words } of rows()) {
    if (words.length > 1 || /^(\w*hammer|undo|fstyp)/.test(words[0])) {
      assert.ok(command.compatibility);
    }
    const help = await succeeds(...words, "--help");
    assert.ok(command.examples.length > 0, `${words}`);
    for (const example of command.examples) assert.ok(help.includes(example.command));
    const options = command.options ?? [];
    for (const { name } of options) assert.ok(help.includes(`--${name}`));
    const spellings = options.flatMap(({ name, short }) => short ? [name, short] : [name]);
    assert.equal(new Set(spellings).size, spellings.length, `${words}`);
  }
});

Deno.test("every example parses, and one of each row's runs that row", async () => {
  for (const { command, words } of rows()) {
    const reached = [];
    for (const line of (command.examples ?? []).flatMap((e) => e.command.split(/ (?:&&|\|\|?) /))) {
      const [program, ...args] = line.replace(/^(timeout|\w+=).*?(?=hammerfs )| [<>] \S+/g, "")
        .replace(
          /\$\(.*?\)/g,
          "WORD",
        ).split(" ");
      if (program !== "hammerfs") continue;
      const selection = await select({ command: HAMMERFS, words: [program], args });
      parse(selection);
      reached.push(selection.words.slice(1).join());
    }
    if (!command.commands) assert.ok(reached.includes(words.join()), command.name);
  }
});

Deno.test("each file of commands declares the names that it is listed under", async () => {
  for (const { command } of rows()) {
    for (const { names, load } of command.commandFiles ?? []) {
      assert.equal((await load()).COMMANDS.flatMap(namesOf).join(" "), names);
    }
  }
});

Deno.test("a slip gets one line, with a suggestion where there is one", async () => {
  const cases = [
    ["biuld", /unknown command 'biuld'; did you mean 'build'\?/],
    ["snapshot x", /did you mean 'hammer2 snapshot'\?/],
    ["hammer2 pfs-lsit", /unknown directive 'pfs-lsit'; did you mean 'pfs-list'\?/],
    ["hammer2 zzzzzz", /unknown directive 'zzzzzz'; see 'hammerfs hammer2 --help'/],
    ["hammer2", /a directive is needed/],
    ["build x --form y", /build has no option --form; did you mean --from\?/],
    ["hammer2 -r show x", /hammer2 show has no option -r/],
    ["hammer2 -Z show x", /hammer2 has no option -Z/],
    ["hammer2 -s", /-s needs a value \(LOCATION\)/],
    ["hammer2 hash --json=no", /--json takes no value/],
    ["hammer2 -t boss pfs-create x", /-t must be one of MASTER, .*, not 'boss'/],
    ["hammer2 show", /hammer2 show needs IMAGE/],
    ["hammer2 show a b", /has no use for 'b'/],
    ["hammer2 hash --constructor", /no option --constructor/],
    ["bad\x1b[2J\nname", /'bad\\033\[2J\\012name'/],
  ];
  for (const [line, reason] of cases) {
    assert.equal((await fails(line.split(" "), reason)).stdout, "");
  }
});

Deno.test("options may come before the command, be bundled, and be ended by --", async () => {
  const args = "--json hammer2 -vvs a.img volume-list -q -- -b.img".split(" ");
  const call = parse(await select({ command: HAMMERFS, words: ["hammerfs"], args }));
  assert.deepEqual(
    ["json", "verbose", "quiet", "select"].map((name) => call.options[name]),
    [true, 2, 1, "a.img"],
  );
  assert.deepEqual(call.operands, ["-b.img"]);
});

Deno.test("locations split as the files on the host say", () =>
  withTemp((dir) => {
    for (const name of ["d", "a@dir"]) Deno.mkdirSync(`${dir}/${name}`);
    for (const name of ["a", "b", "a:c", "a@x", "d/e", "a@dir/f"]) {
      Deno.writeTextFileSync(`${dir}/${name}`, "");
    }
    const long = "p".repeat(255);
    const cases = [
      ["a", ["a"], undefined, "/"],
      ["a/etc/x:y@z/", ["a"], undefined, "/etc/x:y@z/"],
      ["a@P/etc", ["a"], "P", "/etc"],
      ["a@P:1@2", ["a"], "P:1@2", "/"],
      [`a@${long}`, ["a"], long, "/"],
      [`a:${dir}/b:${dir}/d/e@P/f`, ["a", "b", "d/e"], "P", "/f"],
      ["a:c/etc", ["a:c"], undefined, "/etc"],
      ["a@x/etc", ["a@x"], undefined, "/etc"],
      ["a@x@y", ["a@x"], "y", "/"],
      ["a@dir/f/g", ["a@dir/f"], undefined, "/g"],
    ];
    for (const [text, volumes, pfs, path] of cases) {
      const found = parseLocation(`${dir}/${text}`);
      assert.deepEqual(
        [found.volumes, found.pfs, found.path],
        [volumes.map((name) => `${dir}/${name}`), pfs, path],
      );
    }
    assert.throws(() => parseLocation(`${dir}/missing/etc`), { code: "ENOENT" });
    assert.throws(() => parseLocation(""), { code: "ENOENT" });
    assert.throws(() => parseLocation(`${dir}/a:missing`), /no volume at 'missing'/);
    assert.throws(() => parseLocation(`${dir}/d`), /not an image/);
    assert.throws(() => parseLocation(`${dir}/a@/etc`), /a PFS name must follow/);
    assert.throws(() => parseImage(`${dir}/a@P`), /name the whole image/);
  }));

imageTest("host paths are told from locations", async (image, dir) => {
  Deno.writeTextFileSync(`${dir}/notes`, "text");
  createVolume([SparseDirectoryDevice.create(`${dir}/sparse`, 32 * MiB)]).close();
  const notes = [`${dir}/notes`, `${dir}/notes:new`, `${dir}/notes@new`, `${dir}/notes@new/x`];
  for (const text of [dir, ...notes, `${dir}/new`, "/dev/null"]) {
    assert.equal(asLocation(text), undefined, text);
  }
  for (const text of [image, `${image}/new`, `${image}@DATA`, `${dir}/sparse`, `${dir}/sparse/x`]) {
    assert.equal(asLocation(text).text, text);
  }
  assert.match(await succeeds("hammer2", "pfs-list", `${dir}/sparse/`), /MASTER .* DATA\n/);
  await fails(["hammer2", "pfs-list", `${dir}/notes`], /^hammerfs: \S+ is not a HAMMER or HAMMER2/);
  await fails(["hammer2", "pfs-list", `${image}:${image}`], /the same volume is named twice/);
  await fails(
    ["hammer2", "pfs-list", `${image}/nope`],
    /disk.img\/nope: no such file or directory/,
  );
});

imageTest("an image is opened once, and committed only on success", async (image, dir) => {
  Deno.symlinkSync(image, `${dir}/alias`);
  const [one, other] = [parseLocation(image), parseLocation(`${dir}/alias/etc`)];
  const add = (images, name) => addFile(images.mount(other), 1, name, MOTD);
  await withWritable([one], (images) => {
    assert.equal(images.volume(other), images.volume(one));
    add(images, "kept");
  });
  await assert.rejects(
    withWritable([one], (images) => add(images, "lost") + add(images, "kept")),
  );
  await assert.rejects(withWritable([], (images) => add(images, "lost")), {
    code: "EROFS",
  });
  const found = withVolume(
    image,
    (v) => ["kept", "lost"].map((name) => !!v.mount().lookup(1, name)),
  );
  assert.deepEqual(found, [true, false]);
});

imageTest("--no-dedup reaches the volume", async (image, dir) => {
  const cost = async (name, ...options) => {
    const block = crypto.getRandomValues(new Uint8Array(65536));
    Deno.mkdirSync(`${dir}/${name}`);
    for (let i = 0; i < 20; i++) Deno.writeFileSync(`${dir}/${name}/${i}`, block);
    const free = () => withVolume(image, (volume) => volume.mount().statfs().free);
    const before = free();
    await succeeds("cp", "-r", ...options, `${dir}/${name}`, `${image}/`);
    return before - free();
  };
  assert.ok(await cost("shared") < 10 * 65536);
  assert.ok(await cost("separate", "--no-dedup") >= 20 * 65536);
});

Deno.test("the state that a volume was found in is reported", () =>
  withTemp(async (dir) => {
    const image = makeImage(`${dir}/two.img`, { size: 3 * GiB });
    flipBit(image, 2 * GiB + 5000);
    const { code, stderr } = await inline(["hammer2", "pfs-list", image]);
    assert.match(stderr, /^hammerfs: warning: \S+two.img: volume header 1 fails its CRC.*\n$/);
    assert.equal(code, 0);
  }));

imageTest("a closed pipe ends quietly, and a full disk does not", (image) => {
  const dump = quoted(["hammer2", "-vvv", "show", image]);
  assert.deepEqual(shell(`${dump} | true; echo \${PIPESTATUS[0]}`), ["141\n", ""]);
  if (Deno.build.os !== "linux") return;
  const [status, error] = shell(`${dump} > /dev/full; echo $?`);
  assert.equal(status, "1\n");
  assert.match(error, /^hammerfs: .*no space left.*\n$/);
});

Deno.test({
  name: "only a terminal gets escaped names and progress",
  ignore: !shell("script --version")[0].includes("util-linux"),
  fn: () =>
    withTemp(async (dir) => {
      const image = makeImage(`${dir}/disk.img`, { label: "a\x1b[31m\x9bb" });
      const [screen] = shell(`script -qec "${quoted(["fsck_hammer2", "-p", image])}" /dev/null`);
      assert.ok(screen.includes("a\\033[31m\\302\\233b") && !screen.includes("\x1b[31m"), screen);
      assert.ok(screen.includes("\x1b[KVerifying"), screen);
      const piped = await inline(["fsck_hammer2", "-p", image]);
      assert.ok(piped.stdout.includes("a\x1b[31m\x9bb") && !piped.stderr.includes("Verifying"));
      assert.ok(
        (await succeeds("hammer2", "info", "--json", image)).includes("a\\u001b[31m\\u009bb"),
      );
    }),
});
