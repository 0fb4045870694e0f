/** Mounts for tests. Each has a deadline, after which its server is killed, and none outlives its test. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { statfs } from "node:fs/promises";
import { readMountTable } from "../../../backends/host/mount_table.ts";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { FileDevice } from "../../../backends/devices/file.ts";
import { MiB } from "../../../core/base/size.ts";
import { quote } from "../../../cli/framework/generate/rows.ts";
import { reach } from "../../../backends/fuse/channel.ts";
import { assertFsckAccepts, makefs } from "../../interop/judges.js";
import { launcher } from "../../support/cli.js";
import { judgeHammer } from "../../support/hammer_judges.js";
import { succeeds } from "../../support/inline_cli.js";
import { peers } from "../../support/peers.js";
import { withTemp } from "../../support/temp.js";

export const FORMATS = ["hammer2", "hammer"];
export const soak = Boolean(Deno.env.get("HAMMERFS_SOAK"));
export const isRoot = Deno.uid() === 0;
const DEADLINE_SECONDS = soak ? 1800 : 300;
const decoder = new TextDecoder();

export function has(tool) {
  return new Deno.Command("sh", { args: ["-c", `command -v ${tool}`] }).outputSync().success;
}

function canMount() {
  try {
    Deno.openSync("/dev/fuse", { read: true, write: true }).close();
    return isRoot || has("fusermount3");
  } catch {
    return false;
  }
}

/** Runs a script with bash, to its end. */
export async function bash(script, { cwd, env } = {}) {
  const args = ["-s", "KILL", `${DEADLINE_SECONDS}`, "bash", "-eo", "pipefail", "-c", script];
  const options = { args, cwd, env: { LC_ALL: "C", NO_COLOR: "1", ...env }, stdin: "null" };
  const { code, stdout, stderr } = await new Deno.Command("timeout", options).output();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** A test's directory, with `hammerfs` on the PATH of its scripts. */
class Site {
  #servers = [];

  constructor(top) {
    this.top = Deno.realPathSync(top);
    this.image = `${this.top}/disk.img`;
    this.mnt = `${this.top}/mnt`;
    for (const name of ["mnt", "bin"]) Deno.mkdirSync(`${top}/${name}`);
    const script = `#!/bin/sh\nexec ${launcher.map(quote).join(" ")} "$@"\n`;
    Deno.writeTextFileSync(`${top}/bin/hammerfs`, script, { mode: 0o755 });
    Deno.chmodSync(top, 0o755);
  }

  format(type, size = 1024 * MiB, path = this.image) {
    createVolume([FileDevice.create(path, size)], { type }).close();
  }

  /** Runs a script in the test's directory, whatever its status. */
  attempt(script) {
    return bash(script, {
      cwd: this.top,
      env: { PATH: `${this.top}/bin:${Deno.env.get("PATH")}` },
    });
  }

  async sh(script) {
    const { code, stdout, stderr } = await this.attempt(script);
    assert.equal(code, 0, `${script}\n${stdout.slice(-2000)}${stderr.slice(-2000)}`);
    return stdout;
  }

  async refused(script, reason) {
    const { code, stderr } = await this.attempt(script);
    assert.notEqual(code, 0, script);
    assert.match(stderr, reason);
  }

  /** Like `sh`, in a mount namespace that has none of the machine's hammerfs mounts. */
  alone(script) {
    const hide = `awk '/ - fuse.hammer/ {print $5}' /proc/self/mountinfo | tac | ` +
      `xargs -r umount -il || true`;
    const inner = `${hide}\ntrap ${quote(hide)} EXIT\n${script}`;
    return this.sh(`unshare -m --propagation private bash -eo pipefail -c ${quote(inner)}`);
  }

  /** Serves a mount in the foreground, and returns when it is there. */
  async mount(options = "rw", source = this.image, directory = this.mnt) {
    const args = [...launcher.slice(1), "mount", "-f", "-o", options, source, directory];
    const child = new Deno.Command(launcher[0], { args, stderr: "piped", stdin: "null" }).spawn();
    const server = { pid: child.pid, kill: (signal) => child.kill(signal), isRunning: true };
    // A test that is stuck in a system call on the mount has no timers.
    const script = `for i in $(seq ${DEADLINE_SECONDS}); do read -t 1 || [ $? -gt 128 ] || exit; ` +
      `done; kill -9 ${child.pid}`;
    const watchdog = new Deno.Command("bash", { args: ["-c", script], stdin: "piped" }).spawn();
    server.ended = Promise.all([child.status, new Response(child.stderr).text()]).then(
      async ([{ code }, stderr]) => {
        server.isRunning = false;
        await watchdog.stdin.close();
        await watchdog.status;
        return { code, stderr };
      },
    );
    this.#servers.push(server);
    await until(() => !server.isRunning || isMounted(directory));
    if (!server.isRunning) assert.fail((await server.ended).stderr);
    // The kernel lists a mount a moment before its server answers, or listens for commands.
    await statfs(directory).catch(() => {});
    return server;
  }

  /** What the server of the mount says about itself. */
  describe() {
    const channel = reach(readMountTable().findLast(({ mountPoint }) => mountPoint === this.mnt));
    return channel.ask({ do: "describe" }).finally(() => channel.close());
  }

  /** Asserts that `check` finds nothing, and that DragonFly's tools agree. */
  judge(path = this.image) {
    const volume = openVolume([openDevice(path, { readOnly: true })]);
    const { problems } = volume.check();
    volume.close();
    assert.deepEqual(problems, []);
    if (!peers) return;
    if (volume.type === "hammer") return judgeHammer(path);
    assertFsckAccepts(path);
    new Deno.Command("cp", { args: ["--sparse=always", path, `${path}.copy`] }).outputSync();
    const bulkfree = makefs("B", `${path}.copy`);
    assert.match(bulkfree, /ERR\(00\)->allocated 0\n/);
    assert.doesNotMatch(bulkfree, /cannot locate/);
    Deno.removeSync(`${path}.copy`);
  }

  async clean() {
    const mine = readMountTable().filter(({ mountPoint }) => mountPoint.startsWith(`${this.top}/`));
    for (const { mountPoint } of mine.reverse()) {
      await bash(`${isRoot ? "umount -il" : "fusermount3 -uz"} ${quote(mountPoint)}`);
    }
    for (const server of this.#servers) {
      if (server.isRunning) server.kill("SIGKILL");
      await server.ended;
    }
  }
}

/** By force, because a test that has made a mount namespace meanwhile holds a copy of the mount. */
export function unmount(path) {
  return succeeds("umount", "-f", path);
}

export function isMounted(directory) {
  return readMountTable().some(({ mountPoint }) => mountPoint === directory);
}

export async function until(condition) {
  for (const end = Date.now() + 60_000; !await condition();) {
    assert.ok(Date.now() < end, `still not so: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** `needs` lists programs, paths, "root" and "soak". Without one, or FUSE, the test is skipped. */
export function mountTest(name, body, needs = []) {
  const isMet = (need) =>
    ({ root: isRoot, soak })[need] ?? (need[0] === "/" ? existsSync : has)(need);
  const ignore = !canMount() || !needs.every(isMet);
  Deno.test(
    { name, ignore, sanitizeOps: false, sanitizeResources: false },
    () =>
      withTemp(async (top) => {
        const site = new Site(top);
        try {
          await body(site);
        } finally {
          await site.clean();
        }
      }),
  );
}

export function onBothFormats(name, body, needs) {
  for (const type of FORMATS) mountTest(`${type}: ${name}`, (site) => body(site, type), needs);
}
