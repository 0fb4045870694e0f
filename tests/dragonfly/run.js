/** Runs the shell script on standard input in the guest, with the named images as its disks. */
import { withGuest } from "./guest.js";

if (!Deno.env.get("HAMMERFS_DRAGONFLY")) {
  console.error("usage: HAMMERFS_DRAGONFLY=FOLDER deno run -A run.js [IMAGE...] < SCRIPT");
  Deno.exit(2);
}
const script = await new Response(Deno.stdin.readable).text();
// Whatever the kernel prints is shown instead of being judged.
const result = await withGuest({ disks: Deno.args, expect: [/^/] }, (one) => one.attempt(script));
for (let at = 0; at < result.bytes.length;) at += Deno.stdout.writeSync(result.bytes.subarray(at));
console.error((result.stderr + result.console.replace(/^(?=.)/gm, "kernel: ")).trimEnd());
Deno.exit(result.code);
