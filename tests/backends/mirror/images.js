/** Masters and slaves in image files, and the command line as a process that runs beside a test. */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { FileDevice } from "../../../backends/devices/file.ts";
import { quoteWord } from "../../../backends/mirror/words.ts";
import { administer } from "../../../core/hammer/admin/admin.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { launcher } from "../../support/cli.js";
import { assertMirrors, Site } from "./support.js";

/** The command line, for a shell. */
export const COMMAND = launcher.map(quoteWord).join(" ");

/** Makes an image with the directory `/pfs`, and in that a master for each name. */
export function makeImage(path, ...names) {
  const volume = createVolume([FileDevice.create(path, 2 ** 28)], { type: "hammer" });
  volume.mount().create(1, "pfs", { type: "directory" });
  for (const name of names) administer(volume).createPfs({ link: `/pfs/${name}` });
  volume.close();
  return path;
}

/** Runs `body` on PFS 1 of an image. */
export function edit(path, body, readOnly = false) {
  const volume = openVolume([FileDevice.open(path, { readOnly })]);
  try {
    return body(new Site(volume, 1));
  } finally {
    volume.close();
  }
}

export function look(path, body) {
  return edit(path, body, true);
}

export function assertImagesAgree(slave, master) {
  look(slave, (copy) => {
    look(master, (original) => assertMirrors(copy, original));
    copy.assertSound();
  });
}

/** Runs `body` while hammerfs runs, and ends that process afterwards if it has not ended. */
export async function alongside(args, env, body) {
  const [program, ...rest] = launcher;
  const options = { env, stdin: "null", stdout: "null", stderr: "piped" };
  const child = new Deno.Command(program, { args: [...rest, ...args], ...options }).spawn();
  const stderr = new Response(child.stderr).text();
  const ended = child.status.then(async ({ code }) => ({ code, stderr: await stderr }));
  let hasEnded = false;
  child.status.then(() => hasEnded = true);
  try {
    await body(ended);
  } finally {
    if (!hasEnded) child.kill();
  }
  return await ended;
}

/** Waits until `test` returns something. An image that is being written may make it throw. */
export async function until(what, test) {
  let failure;
  for (const end = Date.now() + 90_000; Date.now() < end; await delay(50)) {
    try {
      const result = await test();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
  }
  assert.fail(`waited in vain until ${what}: ${failure?.stack}`);
}

export function script(path, text) {
  Deno.writeTextFileSync(path, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  return path;
}
