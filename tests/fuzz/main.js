/** `deno task fuzz [TARGET...] [--count N] [--from SEED] [--verbose]` */
import { parseArgs } from "node:util";
import { fuzz, TARGETS } from "./supervise.js";

const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: {
    count: { type: "string", default: "100000" },
    from: { type: "string", default: "0" },
    verbose: { type: "boolean" },
  },
});
const [count, from] = [values.count, values.from].map(Number);
if (!(count > 0 && from >= 0) || positionals.some((name) => !TARGETS.includes(name))) {
  console.error(`usage: deno task fuzz [${TARGETS.join("|")}]... [--count N] [--from SEED]`);
  Deno.exit(2);
}

for (const target of positionals.length > 0 ? positionals : TARGETS) {
  const seen = new Set();
  const onFailure = ({ seed, step, failure }) => {
    // One fault fails many cases. It is told by where it arose, or else by the command.
    const key = /\n +at .*(core|cli|backends)\/.*/.exec(failure)?.[0] ?? step + failure;
    if (seen.has(key)) return;
    seen.add(key);
    console.log(`deno task fuzz ${target} --from ${seed} --count 1  # ${step ?? ""}\n${failure}\n`);
  };
  const report = await fuzz(target, { from, count, onFailure });
  console.log(
    `${target}: ${report.cases} cases, ${report.accepted} accepted, ` +
      `${report.failures.length} failed; peak ${Math.ceil(report.peakKiB / 1024)} MiB, ` +
      `slowest ${report.slowestSeconds.toFixed(1)} s`,
  );
  if (values.verbose) console.log(report.steps);
  if (report.failures.length > 0) Deno.exitCode = 1;
}
