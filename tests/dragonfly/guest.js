/**
 * Runs shell scripts on DragonFly's own kernel, in the guest that HAMMERFS_DRAGONFLY names.
 * docs/testing_on_dragonfly.md describes the guest and shows how to write a test.
 *
 * Short commands and their answers go over a serial line. Scripts, files and output go over a
 * spare disk, which is far quicker.
 */
import assert from "node:assert/strict";
import { resolve } from "node:path";
import { withTemp } from "../support/temp.js";
import { complaints } from "./console.js";
import { writeAt } from "./files.js";
import { Machine } from "./machine.js";

export { RECOVERY } from "./console.js";

const folder = Deno.env.get("HAMMERFS_DRAGONFLY");
const description = folder && JSON.parse(Deno.readTextFileSync(`${folder}/guest.json`));
if (folder) assert.equal(description.version, 1, "guest.json has an unknown version");

/** The guest's own files, to build a root file system from. Undefined if it cannot boot from one. */
export const userland = description?.userland && resolve(folder, description.userland);

/** Registers a test that is skipped without a guest. `body` is given a temporary directory. */
export function guestTest(name, body, { ignore = false } = {}) {
  Deno.test(name, { ignore: ignore || !folder }, (t) => withTemp((temp) => body(temp, t)));
}

/** Quotes a word for the guest's shell. */
export const quote = (word) => `'${String(word).replaceAll("'", `'\\''`)}'`;

const WORK = "/tmp/hammerfs";
const EXCHANGE = "/dev/vbd1";
const BLOCK_BYTES = 65536;
const MAX_FILE_BYTES = 64 << 20;

class Guest {
  #machine;
  #exchange;
  #expect;
  /** How much of the console has been judged. */
  #judged = 0;
  #scripts = 0;

  constructor(machine, exchange, diskCount, expect) {
    this.#machine = machine;
    this.#exchange = exchange;
    this.#expect = [...expect];
    /** The device of each image. Scripts have them as $DISK0, $DISK1 and so on. */
    this.disks = Array.from({ length: diskCount }, (_, i) => `/dev/vbd${i + 2}`);
  }

  get console() {
    return this.#machine.console;
  }

  async start() {
    while (!(await this.#machine.readLine()).endsWith("hammerfs-ready"));
    this.#judge({ booting: true });
    for (const [i, disk] of this.disks.entries()) await this.#ask(`export DISK${i}=${disk}`);
    await this.#ask(`mkdir -p ${WORK} && mount_tmpfs -s 256m tmpfs ${WORK} && cd ${WORK}`);
  }

  /**
   * Runs a script under `sh -e` and returns `{ code, stdout, stderr, bytes, console }`, where
   * `bytes` is stdout undecoded. `expect` lists patterns for what the kernel may print meanwhile.
   */
  async attempt(script, { expect = [] } = {}) {
    // A process is dear under emulation, so a short script of plain text goes over the serial line.
    const isShort = /^[ -~\n]{0,200}$/.test(script);
    if (!isShort) await this.put(".script", script);
    // New names keep an earlier script's background jobs out of this one's output.
    const [out, err] = [`.out${++this.#scripts}`, `.err${this.#scripts}`];
    const answer = await this.#ask(
      `sh -e ${isShort ? `-c ${quote(script)}` : ".script"} </dev/null >${out} 2>${err}; ` +
        `echo $?; for f in ${out} ${err}; do if [ -s $f ]; then echo $f; fi; done`,
    );
    const [status, ...filled] = answer.split("\n");
    const fetch = (name) => filled.includes(name) ? this.get(name) : new Uint8Array();
    const [code, bytes, errors] = [Number(status), await fetch(out), await fetch(err)];
    if (bytes.length + errors.length > BLOCK_BYTES) await this.#ask(`rm ${out} ${err}`);
    const [stdout, stderr] = [bytes, errors].map((data) => new TextDecoder().decode(data));
    return { code, stdout, stderr, bytes, console: this.#judge({ expect }) };
  }

  /** Runs a script that must succeed, and returns its standard output. */
  async run(script, options) {
    const { code, stdout, stderr } = await this.attempt(script, options);
    const output = `${stdout.slice(-1000)}${stderr.slice(-2000)}`;
    assert.ok(code === 0, `a script exited with ${code}:\n${output}\n${script.slice(0, 2000)}`);
    return stdout;
  }

  /**
   * Mounts disk number `disk` on /mnt, calls `body`, and unmounts it. `pfs` is for HAMMER2 only,
   * `options` go to `mount -o`, and `expect` is for what the kernel prints while it mounts.
   */
  async withMount({ type, disk = 0, pfs = "DATA", options = "rw", expect }, body) {
    const volumes = [disk].flat().map((index) => this.disks[index]).join(":");
    const source = type === "hammer2" ? `${volumes}@${pfs}` : volumes;
    await this.run(`mount_${type} -o ${options} ${quote(source)} /mnt`, { expect });
    const result = await body();
    await this.run("umount /mnt");
    return result;
  }

  /** Writes text or bytes to a file. A relative path is in the directory where scripts start. */
  async put(path, data) {
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
    assert.ok(bytes.length <= MAX_FILE_BYTES, `${path} is too large to send`);
    // The first block stays zero, or the kernel might find a partition table in it.
    writeAt(this.#exchange, BLOCK_BYTES, bytes);
    const count = Math.ceil(bytes.length / BLOCK_BYTES) || 1;
    await this.#ask(
      `dd if=${EXCHANGE} of=${quote(path)} bs=${BLOCK_BYTES} skip=1 count=${count} && ` +
        `truncate -s ${bytes.length} ${quote(path)}`,
    );
  }

  /** Returns the bytes of a file. */
  async get(path) {
    const size = Number(await this.#ask(`stat -L -f %z ${quote(path)}`));
    assert.ok(size <= MAX_FILE_BYTES, `${path} has ${size} bytes, which is too large to fetch`);
    const bytes = new Uint8Array(size);
    if (size === 0) return bytes;
    await this.#ask(
      `dd if=${quote(path)} of=${EXCHANGE} bs=${BLOCK_BYTES} seek=1 conv=sync,notrunc ` +
        `count=${Math.ceil(size / BLOCK_BYTES)}`,
    );
    this.#exchange.seekSync(BLOCK_BYTES, Deno.SeekMode.Start);
    for (let at = 0; at < size;) at += this.#exchange.readSync(bytes.subarray(at));
    return bytes;
  }

  /** Cuts the power. The images keep what the kernel had written, and no more can be run. */
  async powerCut() {
    await this.#machine.stop();
    this.#judge({ final: true });
  }

  /** Runs one line in the shell at the other end of the serial line, and returns its output. */
  async #ask(command) {
    this.#machine.writeLine(`${command}; echo "hammerfs-done $?"`);
    for (let output = "";;) {
      const line = await this.#machine.readLine();
      const [, status] = line.match(/hammerfs-done (\d+)$/) ?? [];
      if (status === "0") return output;
      assert.ok(status === undefined, `${command}: ${output}`);
      output += `${line}\n`;
    }
  }

  /** Fails on any complaint among the console's new lines, and returns those lines. */
  #judge({ expect = [], booting = false, final = false }) {
    const all = this.console;
    const end = final ? all.length : all.lastIndexOf("\n") + 1;
    const text = all.slice(this.#judged, end);
    this.#judged = end;
    const lines = complaints(text, { expect: [...this.#expect, ...expect], booting });
    assert.ok(lines.length === 0, `the kernel complained:\n${lines.slice(0, 40).join("\n")}`);
    return text;
  }
}

/**
 * Boots the guest, calls `body` with it, and then cuts its power: unmount what should be clean.
 *
 * - `disks`: image paths, or `{ path, log, snapshot }`. `log` names a file to record the writes in,
 *   and `snapshot` leaves the image unchanged.
 * - `root`: `{ path, type, pfs }`, an image made from `userland` to boot from.
 * - `expect`: patterns for what the kernel may print at any time.
 * - `seconds`: the time limit of the whole session.
 */
export function withGuest({ disks = [], root, expect = [], seconds = 600 }, body) {
  return withTemp(async (temp) => {
    using exchange = Deno.openSync(`${temp}/exchange`, { create: true, read: true, write: true });
    exchange.truncateSync(BLOCK_BYTES + MAX_FILE_BYTES);
    const mountFrom = root
      ? `${root.type}:vbd0${root.pfs ? `@${root.pfs}` : ""}`
      : description.root;
    const system = root ?? { path: resolve(folder, description.disk), snapshot: true };
    const machine = new Machine({
      folder,
      args: description.qemu.map((word) => word.replace("{root}", mountFrom)),
      disks: [system, `${temp}/exchange`, ...disks].map(absoluteDisk),
      consolePath: `${temp}/console`,
      seconds,
    });
    try {
      const guest = new Guest(machine, exchange, disks.length, expect);
      await guest.start();
      const result = await body(guest);
      await guest.powerCut();
      return result;
    } finally {
      await machine.stop();
    }
  });
}

function absoluteDisk(disk) {
  const { path, log, snapshot } = typeof disk === "string" ? { path: disk } : disk;
  return { path: resolve(path), log: log && resolve(log), snapshot };
}
