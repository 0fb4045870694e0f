import assert from "node:assert/strict";
import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };

export const VERSION_LINE = `hammerfs ${manifest.version}\n`;
export const NOBODY = 65534;

export function attempt([program, ...args], options = {}) {
  const result = new Deno.Command(program, { args, stdin: "null", ...options }).outputSync();
  const [stdout, stderr] = [result.stdout, result.stderr].map((b) => new TextDecoder().decode(b));
  return { code: result.code, stdout, stderr };
}

/** The output of a command that must succeed. */
export function run(command, options) {
  const { code, stdout, stderr } = attempt(command, options);
  assert.equal(code, 0, `${command.join(" ").slice(0, 500)}\n${stdout}${stderr}`);
  return stdout;
}

export function lacks(program) {
  return attempt(["sh", "-c", 'command -v "$0"', program]).code !== 0;
}

/**
 * What hammerfs must do in every form and on every platform. `words` start it, and `options.cwd` is
 * an empty directory.
 */
export function smoke(words, options) {
  const hammerfs = (...args) => run([...words, ...args], options);
  const at = (path) => join(options.cwd, path);
  const files = {
    "etc/motd": new TextEncoder().encode("hello\n"),
    "text": new TextEncoder().encode("a line that compresses\n".repeat(9000)),
    "noise": crypto.getRandomValues(new Uint8Array(65000)),
  };
  Deno.mkdirSync(at("tree/etc"), { recursive: true });
  for (const [path, bytes] of Object.entries(files)) Deno.writeFileSync(at(`tree/${path}`), bytes);
  assert.equal(hammerfs("--version"), VERSION_LINE);

  // The first needs the WebAssembly, the second the runtime's zlib and digests. The path of the
  // second has a drive letter on Windows.
  for (
    const [image, modes] of [["a.img", []], [at("b.img"), ["--compress=zlib", "--check=sha192"]]]
  ) {
    hammerfs("build", image, "--from", "tree", ...modes);
    hammerfs("check", image);
    hammerfs("extract", image, `${image}.out`);
  }
  for (const [path, bytes] of Object.entries(files)) {
    for (const out of ["a.img.out", "b.img.out"]) {
      assert.deepEqual(Deno.readFileSync(at(`${out}/${path}`)), bytes);
    }
  }

  hammerfs("links", "tools");
  const tool = at(`tools/hammer2${Deno.build.os === "windows" ? ".cmd" : ""}`);
  run([tool, "snapshot", "a.img", "nightly"], options);
  assert.equal(hammerfs("cat", "a.img@nightly/etc/motd"), "hello\n");

  const { code, stderr } = attempt([...words, "check", "tree/text"], options);
  assert.equal(code, 1);
  assert.match(stderr, /^hammerfs: [^\n]*tree\/text[^\n]*\n$/);
}
