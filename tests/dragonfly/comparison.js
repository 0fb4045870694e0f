/**
 * Runs one shell script twice from the same image: in the guest with DragonFly's tools, and on the
 * host with ours. What they print must be the same, and so must what the kernel then finds in the
 * two images.
 *
 * `$FS` is the same path on both sides. On the host it is the image, and in the guest the image is
 * mounted there, so paths in the output need no correction.
 */
import assert from "node:assert/strict";
import { launcher } from "../support/cli.js";
import { succeeds } from "../support/inline_cli.js";
import { copyImage } from "./files.js";
import { quote, withGuest } from "./guest.js";

const HAMMERFS = launcher.map(quote).join(" ");
const FUNCTIONS = ["hammer", "hammer2", "undo"].map((tool) =>
  `${tool}() { hammerfs ${tool} "$@"; }`
);
const UUID = /\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b/g;
const TID = /(?<=\b|0x)00000001[0-9a-f]{8}\b/g;
/** The first image is written in 2020, so a time in any later year was made by the script. */
const RECENT = [
  /\b\d\d-[A-Z][a-z]{2}-(?!2020)2\d{3} \d\d:\d\d:\d\d/g,
  /\b(?!2020)2\d{3}-\d\d-\d\d \d\d:\d\d:\d\d/g,
  /(?<=[-.])(?!2020)2\d{7}[-.]\d{4,6}\b/g,
];

/** Both tools print something here that cannot be the same, such as a count of work done. */
export const varies = (pattern) => ({ pattern, to: "<varies>", sides: ["real", "ours"] });

/** The guest's tool is older than the one that ours follows, which prints `to` for `pattern`. */
export const older = (pattern, to) => ({ pattern, to, sides: ["real"] });

/** Ours prints `to` for `pattern` on purpose, and its help must say so in the words of `note`. */
export const noted = (note, pattern, to) => ({ note, pattern, to, sides: ["real"] });

/** As `noted`, for text that only ours prints. */
export const added = (note, pattern) => ({ note, pattern, to: "", sides: ["ours"] });

/** Fails unless each directive in the tool's help has either a case or a reason to have none. */
export async function assertAllCovered(tool, cases, reasons) {
  const [, table] = (await succeeds(tool, "--help")).match(/^Directives:\n(.*?)\n\n/ms);
  const compared = new Set(cases.map((one) => directiveOf(tool, one)));
  const excused = Object.values(reasons).flat();
  assert.deepEqual([...compared, ...excused].sort(), table.match(/(?<=^ {2})\S+/gm).sort());
}

/** The directive in a script's last use of the tool, where an option and its value are one word. */
function directiveOf(tool, { directive, run }) {
  if (directive) return directive;
  const uses = run.matchAll(new RegExp(`\\b${tool} (?:-\\S+ )*([a-z][\\w-]*)`, "g"));
  return tool === "undo" ? undefined : [...uses].at(-1)[1];
}

/**
 * Boots the guest once, and makes each case a step of the test `t`. `format` is the arguments of
 * our command that makes the image, and `fill` is the script with which the kernel then fills it.
 * Each line NAME=VALUE that `fill` prints becomes a variable of the cases, and it must print every
 * UUID and the last transaction id that the image has. `routine` is what the kernel may always print.
 *
 * A case has these fields, of which only the first is needed:
 * - `run`: the script. It has `$FS`, and for HAMMER an empty device `$SPARE`.
 * - `directive`: what the case is about, if that is not the last directive in `run`.
 * - `prepare`: a script with which the kernel changes the image first.
 * - `effect`: a script that the guest runs on each of the two images afterwards.
 * - `rules`: the differences that are allowed. One that is not needed fails the case.
 * - `refused`: what DragonFly prints as it refuses. Ours must fail too, in its own words.
 * - `real`, `ours`: what that side runs in place of `run`.
 * - `console`: what the kernel may print during `run`.
 * - `volumes`: how many volumes the file system has before and after `run`.
 */
export async function compareTools({ tool, type, format, fill, routine, cases }, temp, t) {
  const [real, ours, realSpare, ourSpare, first] = ["real", "fs", "real2", "spare", "first"]
    .map((name) => `${temp}/${name}`);
  const made = onHost(`hammerfs ${format} ${quote(real)}`, temp);
  assert.equal(made.code, 0, made.stderr);
  copyImage(real, ours);
  const empty = (path) => {
    Deno.writeFileSync(path, new Uint8Array());
    Deno.truncateSync(path, 2 ** 31);
  };
  [realSpare, ourSpare].forEach(empty);

  const disks = [real, ours, realSpare, ourSpare];
  await withGuest({ disks, expect: routine, seconds: 1200 }, async (guest) => {
    let variables = `FS=${quote(ours)}\n`;
    /** Side 0 is the image of DragonFly's tools, and side 1 that of ours. */
    async function inGuest(side, script, { volumes = 1, expect } = {}) {
      const devices = [guest.disks[side], guest.disks[side + 2]];
      const source = devices.slice(0, volumes).join(":") + (type === "hammer2" ? "@DATA" : "");
      const result = await guest.attempt(
        `${variables}SPARE=${devices[1]}
        mkdir -p $FS
        cd $FS/..
        mount_${type} ${source} $FS 2>/dev/null
        trap 'cd /; umount $FS' EXIT
        ${script}`,
        { expect },
      );
      const named = (text) => text.replaceAll(devices[0], ours).replaceAll(devices[1], ourSpare);
      return { code: result.code, stdout: named(result.stdout), stderr: named(result.stderr) };
    }
    async function mustRun(...args) {
      const { code, stdout, stderr } = await inGuest(...args);
      assert.equal(code, 0, `${args[1]}\n${stdout}${stderr}`);
      return stdout;
    }

    await guest.run("date 202003040506.07");
    const facts = await mustRun(0, fill);
    await guest.run(`date ${new Date().toISOString().replace(/\D/g, "").slice(0, 12)}`);
    variables += facts.match(/^[A-Z]\w*=.*\n/gm)?.join("") ?? "";
    copyImage(real, first);

    let isFresh = false;
    for (const one of cases) {
      const { run, prepare, effect, rules = [], refused, console: expect } = one;
      const [before, after] = one.volumes ?? [1, 1];
      await t.step(
        `${run}${prepare ? ` (after ${prepare})` : ""}`.replace(/\s+/g, " "),
        async () => {
          if (!isFresh || prepare || effect) {
            isFresh = false;
            copyImage(first, real);
            empty(realSpare);
            if (prepare) await mustRun(0, prepare);
            copyImage(real, ours);
            copyImage(realSpare, ourSpare);
            isFresh = !prepare && !effect;
          }
          const results = {
            real: await inGuest(0, one.real ?? run, { volumes: before, expect }),
            ours: onHost(`${variables}SPARE=${quote(ourSpare)}\n${one.ours ?? run}`, temp),
          };
          if (refused) {
            assert.match(results.real.stdout + results.real.stderr, refused);
            assert.match(results.ours.stderr, /^hammerfs: .+\n$/);
            assert.notEqual(results.ours.code, 0);
          } else assert.equal(results.real.code, 0, results.real.stderr);
          const texts = {};
          for (const [side, name] of ["real", "ours"].entries()) {
            const found = effect ? await mustRun(side, effect, { volumes: after }) : "";
            const printed = refused ? "" : transcript(results[name]);
            texts[name] = withoutFreshValues(`${printed}--- effect\n${found}`, facts);
          }
          await assertSame(texts, rules, [tool, directiveOf(tool, one)].filter(Boolean));
        },
      );
    }
  });
}

function onHost(script, cwd) {
  const { code, stdout, stderr } = new Deno.Command("sh", {
    args: ["-ec", [`hammerfs() { ${HAMMERFS} "$@"; }`, ...FUNCTIONS, script].join("\n")],
    cwd,
    env: { NO_COLOR: "1", TZ: "UTC", TMPDIR: cwd },
  }).outputSync();
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

const transcript = ({ code, stdout, stderr }) => `${stdout}--- stderr\n${stderr}--- exit ${code}\n`;

/** Hides what the first image did not have. A new UUID gets a number, so that its uses still match. */
function withoutFreshValues(text, facts) {
  const lastTid = facts.match(TID)?.sort().at(-1);
  const uuids = [...new Set(text.match(UUID))].filter((uuid) => !facts.includes(uuid));
  return RECENT.reduce((result, pattern) => result.replace(pattern, "<now>"), text)
    .replace(TID, (tid) => tid > lastTid ? "<new tid>" : tid)
    .replace(UUID, (uuid) => uuids.includes(uuid) ? `<new uuid ${uuids.indexOf(uuid)}>` : uuid);
}

async function assertSame(texts, rules, words) {
  for (const { note, pattern, to, sides } of rules) {
    for (const side of sides) {
      const changed = texts[side].replace(pattern, to);
      assert.notEqual(changed, texts[side], `${pattern} changes nothing in the ${side} output`);
      texts[side] = changed;
    }
    if (note === undefined) continue;
    const help = await succeeds(...words, "--help") + await succeeds(words[0], "--help");
    const notes = help.match(/^Compared with DragonFly: .*?\n\n/gms).join("").replace(/\s+/g, " ");
    assert.ok(notes.includes(note), `the help of ${words.join(" ")} does not say '${note}'`);
  }
  assert.equal(texts.ours, texts.real);
}
