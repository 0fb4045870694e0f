/** Runs cases of one target, and tells main.js of each before it starts. Arguments: TARGET FROM TO. */
import assert from "node:assert/strict";
import { chmodSync, lstatSync, readdirSync, rmSync, writeSync } from "node:fs";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { inCheckout } from "../../scripts/support.ts";
import { seeded } from "../support/random.js";
import * as hammer2 from "./hammer2_images.js";
import * as hammer from "./hammer_images.js";
import { imageTarget } from "./image_target.js";
import { lz4, mtree, partitions, tars } from "./parsers.js";

const NOBODY = 65534;
/** Files that do something when they are loaded, and AssemblyScript's. */
const NOT_MODULES = /main[.]ts$|assembly/;
const TARGETS = {
  hammer2: () => imageTarget("hammer2", hammer2),
  hammer: () => imageTarget("hammer", hammer),
  partitions,
  lz4,
  mtree,
  tar: tars,
};

function tell(message) {
  writeSync(1, `${JSON.stringify(message)}\n`);
}

/** Damaged names must not be tried as root. The sources may then be out of reach, so they load first. */
async function dropPrivileges() {
  if (Deno.build.os !== "linux" || Deno.uid() !== 0) return;
  for (const top of ["core", "backends", "api", "cli"].map(inCheckout)) {
    for (const path of readdirSync(top, { recursive: true })) {
      if (path.endsWith(".ts") && !NOT_MODULES.test(path)) {
        await import(pathToFileURL(`${top}/${path}`));
      }
    }
  }
  Deno.chownSync(".", NOBODY, NOBODY);
  const call = { parameters: ["u32"], result: "i32" };
  const { symbols } = Deno.dlopen("libc.so.6", { setgid: call, setuid: call });
  assert.deepEqual([symbols.setgid(NOBODY), symbols.setuid(NOBODY)], [0, 0]);
}

/** Everything around out/, in a form that any change to it would alter. */
function surroundings() {
  const stamps = ["IMG", "outside", "outside/canary"].map((path) => {
    const { ino, mode, size, nlink, mtimeMs, ctimeMs } = lstatSync(path);
    return [ino, mode, size, nlink, mtimeMs, ctimeMs];
  });
  const names = (path) => readdirSync(path).filter((name) => name !== "out").sort();
  return JSON.stringify([stamps, names("."), names("outside"), names("..")]);
}

/** On Linux, getrusage would count the memory that the parent had when it started this process. */
function peakKiB() {
  if (Deno.build.os !== "linux") return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/self/status"))[1]);
}

function removeOutput() {
  try {
    rmSync("out", { recursive: true, force: true });
  } catch {
    // Modes that bar the way, and names that are not UTF-8.
    if (lstatSync("out").isDirectory()) chmodSync("out", 0o700);
    new Deno.Command("sh", { args: ["-c", "chmod -R u+rwx out; rm -rf out"] }).outputSync();
  }
}

const [name, from, to] = Deno.args;
await dropPrivileges();
Deno.mkdirSync("outside");
Deno.writeTextFileSync("outside/canary", "untouched\n");
Deno.writeTextFileSync("IMG", "");
const before = surroundings();
const target = await TARGETS[name]();
if (from === "0") await target.verify?.(removeOutput);
for (let seed = Number(from); seed < Number(to); seed++) {
  tell({ seed });
  const result = { done: true };
  try {
    result.accepted = await target.run(seeded(seed), (step) => tell({ step }));
  } catch (error) {
    result.failure = error?.stack ?? `${error}`;
  }
  const escaped = surroundings() !== before;
  if (escaped) result.failure = "something outside the target has changed";
  tell({ ...result, peakKiB: peakKiB() });
  if (escaped) break;
  removeOutput();
}
