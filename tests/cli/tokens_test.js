import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { tokenize } from "../../cli/framework/tokens.ts";
import { seeded } from "../support/random.js";

const OPTIONS = [
  { name: "all", short: "a" },
  { name: "file", short: "f", value: "FILE" },
  { name: "size", value: "SIZE" },
];
const NODE_OPTIONS = {
  all: { type: "boolean", short: "a" },
  file: { type: "string", short: "f" },
  size: { type: "string" },
};
const WORDS = [
  "",
  ..."x - -- a=b -a -aa -f -fx -f=x -f- -af -afa -z -za".split(" "),
  ..."--all --all=1 --file --file= --size --size=a=b --other --other=1 ---".split(" "),
];

Deno.test("arguments are split as node:util splits them", () => {
  const random = seeded(1);
  const essence = ({ name, rawName, value }) => [name, rawName, value];
  for (let i = 0; i < 5000; i++) {
    const args = Array.from({ length: random.int(6) }, () => random.pick(WORDS));
    const expected = parseArgs({ args, options: NODE_OPTIONS, strict: false, tokens: true }).tokens
      .filter(({ kind }) => kind !== "option-terminator");
    const tokens = [...tokenize(OPTIONS, args)];
    assert.deepEqual(tokens.map(essence), expected.map(essence), JSON.stringify(args));
    for (const { kind, index, value } of tokens) {
      if (kind === "operand") assert.equal(args[index], value);
    }
  }
});
