/**
 * `deno task test:bundle [FLAG...]`: every test that starts the command line, against a new bundle,
 * in an empty directory, with an empty cache and no network.
 */
import { bundle } from "./bundle.ts";
import { inCheckout, script, withScratch } from "./support.ts";

/** A network namespace with only its own loopback. */
const OFFLINE = [
  ...["unshare", "--net", ...Deno.uid() === 0 ? [] : ["--map-current-user"]],
  ...["sh", "-c", 'ip link set lo up 2>/dev/null; exec "$@"', "offline"],
];

function* commandLineTests(directory: string): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(directory)) {
    const path = `${directory}/${name}`;
    if (isDirectory) yield* commandLineTests(path);
    else if (name.endsWith("_test.js") && isForBundle(Deno.readTextFileSync(path))) yield path;
  }
}

/** A test that imports a package cannot run with an empty cache. */
function isForBundle(source: string): boolean {
  return /\/(inline_)?cli\.js"/.test(source) && !/^import .* from "(?!node:|\.)/m.test(source);
}

function run([program, ...args]: string[], options: Deno.CommandOptions = {}): number {
  return new Deno.Command(program, { args, ...options }).outputSync().code;
}

function canGoOffline(): boolean {
  try {
    return run([...OFFLINE, "true"]) === 0;
  } catch {
    return false;
  }
}

await script(() =>
  withScratch(async (scratch) => {
    const offline = canGoOffline() ? OFFLINE : [];
    if (offline.length === 0) console.error("unshare(1) is not usable here: the network stays on");
    const cwd = `${scratch}/empty`;
    Deno.mkdirSync(cwd);
    // Some tests run as another user.
    Deno.chmodSync(scratch, 0o755);
    const env = {
      HAMMERFS_BUNDLE: await bundle(`${scratch}/hammerfs.js`),
      DENO_DIR: `${scratch}/cache`,
    };
    const flags = ["-A", "--no-config", "--no-check", "--parallel", ...Deno.args];
    const tests = commandLineTests(inCheckout("tests"));
    const command = [...offline, Deno.execPath(), "test", ...flags, ...tests];
    Deno.exitCode = run(command, { cwd, env, stdout: "inherit", stderr: "inherit" });
  })
);
