/** Completes in the real shells: bash and zsh are typed at, on a terminal that zsh provides. */
import assert from "node:assert/strict";
import { commandsOf, quote, rowsOf } from "../../cli/framework/generate/rows.ts";
import { HAMMERFS } from "../support/commands.js";
import { fails, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";
import { lacks, run } from "./support.js";

/** What is typed, and the last word after one tab. */
const CASES = [
  ["hammerfs buil", "build"],
  ["hammerfs help extr", "extract"],
  ["hammerfs --json hammer2 pfs-cr", "pfs-create"],
  ["hammer2 pfs-cr", "pfs-create"],
  ["./bin/hammer2 -s stat -v pfs-cr", "pfs-create"],
  ["hammer2 -vs stat pfs-cr", "pfs-create"],
  ["hammer2 -sdisk.t pfs-cr", "pfs-create"],
  ["hammerfs build --manif", "--manifest"],
  ["fsck_hammer2 --count", "--count-empty"],
  ["hammerfs build x --compress au", "autozero"],
  ["hammerfs build x --compress=au", "--compress=autozero"],
  ["hammer2 pfs-create -t DU", "DUMMY"],
  ["hammer2 --select=a:b@c setcheck sh", "sha192"],
  ["hammer2 setcheck sha192 dis", "disk.img"],
  ["hammerfs cat a b dis", "disk.img"],
  ["hammerfs build --from=dis", "--from=disk.img"],
  ["hammerfs extract a.img:b.img@c di", "dir/"],
  ["hammerfs build --label dis", "dis"],
  ["hammerfs check a dis", "dis"],
  ["hammerfs build -- --manif", "--manif"],
  ["hammerfs completions z", "zsh"],
];

/** Every command of the tables, from all but its last letter, where that leaves no doubt. */
const EVERY_COMMAND = rowsOf(HAMMERFS).flatMap(({ command, words }) => {
  const names = commandsOf(command).map(({ name }) => name);
  return names.map((name) => [name.slice(0, -1), name])
    .filter(([start]) => names.filter((name) => name.startsWith(start)).length === 1)
    .map(([start, name]) => [`${words.join(" ")} ${start}`, name]);
});

/** After the tab, each line is turned into a command that prints it. */
function typeAt(shell, setup, lines, cwd) {
  const keys = lines.map((line) => `${line}\t\x01echo >>../typed \n`);
  const driver = `
    zmodload zsh/zpty
    zpty shell ${shell}
    for keys in ${[`PS1='RE''ADY'; ${setup}\n`, ...keys].map(quote).join(" ")}; do
      zpty -wn shell "$keys"
      zpty -r shell seen '*READY*'
      [[ $keys == PS1* ]] && continue
      zpty -w shell "echo 'DO''NE'"
      zpty -r shell seen '*DONE*READY*'
    done
    zpty -d shell`;
  const env = { TERM: "dumb", HOME: cwd, INPUTRC: "/dev/null", HISTFILE: "/dev/null" };
  run(["timeout", "60", "zsh", "-fc", driver], { cwd, env });
  return Deno.readTextFileSync(`${cwd}/../typed`).trimEnd().split("\n").map((l) =>
    l.split(" ").at(-1)
  );
}

const ZSH = "bindkey -e; unsetopt auto_remove_slash; autoload compinit";
const SHELLS = {
  "bash": (lines, cwd) => typeAt("bash --norc", "source ../_hammerfs", lines, cwd),
  "zsh, from fpath": (lines, cwd) =>
    typeAt("zsh -f", `${ZSH}; fpath=($PWD:h $fpath); compinit -u -D`, lines, cwd),
  "zsh, sourced": (lines, cwd) =>
    typeAt("zsh -f", `${ZSH}; compinit -u -D; source ../_hammerfs`, lines, cwd),
  "fish": (lines, cwd) => {
    const asked = lines.map((line) => `complete -C${quote(line)}; echo '=='`);
    const script = ["source ../_hammerfs", ...asked].join("\n");
    const answers = run(["fish", "--no-config", "-c", script], { cwd, env: { HOME: `${cwd}/..` } });
    return answers.split("==\n").slice(0, -1).map((answer, i) => {
      const typed = lines[i].split(" ").at(-1);
      // fish also lists looser matches, which a tab passes over.
      const words = answer.split("\n").map((line) => line.split("\t")[0]);
      return words.filter((word) => word.startsWith(typed)).join(" ") || typed;
    });
  },
};

for (const [title, complete] of Object.entries(SHELLS)) {
  const [shell] = title.split(",");
  const ignore = lacks(shell) || (shell === "bash" && lacks("zsh"));
  Deno.test(`completion in ${title}`, { ignore }, () =>
    withTemp(async (top) => {
      const cwd = `${top}/work`;
      Deno.mkdirSync(`${cwd}/dir`, { recursive: true });
      Deno.mkdirSync(`${cwd}/bin`);
      for (const name of ["disk.img", "bin/hammer2"]) {
        Deno.writeTextFileSync(`${cwd}/${name}`, "", { mode: 0o755 });
      }
      Deno.writeTextFileSync(`${top}/_hammerfs`, await succeeds("completions", shell));
      const cases = title.endsWith("sourced") ? CASES.slice(0, 4) : [...CASES, ...EVERY_COMMAND];
      const words = complete(cases.map(([line]) => line), cwd);
      assert.deepEqual(cases.map(([line], i) => [line, words[i]]), cases);
    }));
}

Deno.test("an unknown shell is refused", () =>
  fails(["completions", "constructor"], /one of bash, zsh, fish, not 'constructor'/).then(
    () => {},
  ));
