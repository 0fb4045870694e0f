/** A QEMU process with two serial lines: the kernel's console, and a shell that we talk to. */
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";

const MAX_SERIAL_BYTES = 1 << 20;
const FATAL = /^panic: |^Fatal (trap|double fault)|^db> |^mountroot> /m;

const escaped = (path) => path.replaceAll(",", ",,");

/** Describes a virtio disk. QEMU takes no lock on it, so the host can edit it between mounts. */
function drive({ path, log, snapshot }) {
  const file = (key, name) =>
    `${key}.driver=file,${key}.filename=${escaped(name)},${key}.locking=off,` +
    `${key}.cache.no-flush=on`;
  const options = ["if=virtio", "werror=report", file("file", path)];
  if (log) {
    Deno.writeFileSync(log, new Uint8Array());
    options.push("driver=blklogwrites", file("log", log), "log-super-update-interval=1");
  } else options.push("driver=raw");
  if (snapshot) options.push("snapshot=on");
  return ["-drive", options.join(",")];
}

export class Machine {
  #child;
  #lines;
  #consolePath;
  #ended;
  #errors = "";
  #failure;

  /** Starts QEMU in `folder`. It ends after `seconds` at the latest, even if this process dies. */
  constructor({ folder, args, disks, consolePath, seconds }) {
    this.#consolePath = consolePath;
    Deno.writeFileSync(consolePath, new Uint8Array());
    this.#child = spawn("timeout", [
      ...["-k", "10", String(seconds), "qemu-system-x86_64"],
      ...["-accel", "tcg", "-nic", "none", "-nodefaults", "-display", "none", "-no-reboot"],
      ...["-serial", `file:${consolePath}`, "-serial", "stdio"],
      ...args,
      ...disks.flatMap(drive),
    ], { cwd: folder });
    const { stdin, stdout, stderr } = this.#child;
    this.#lines = createInterface({ input: stdout })[Symbol.asyncIterator]();
    // A write to a machine that has ended is reported by the `readLine` that follows it.
    stdin.on("error", () => {});
    stderr.on("data", (text) => this.#errors = (this.#errors + text).slice(-2000));
    let received = 0;
    stdout.on("data", ({ length }) => {
      if ((received += length) > MAX_SERIAL_BYTES) this.#fail("the shell's line is flooded");
    });
    const watchdog = setInterval(() => this.#inspectConsole(), 500);
    this.#ended = new Promise((resolve) => this.#child.on("close", resolve)).then((code) => {
      clearInterval(watchdog);
      if (code === 124) this.#failure ??= `the guest ran for more than ${seconds} s`;
    });
  }

  /** Everything that the kernel has printed. */
  get console() {
    return new TextDecoder().decode(Deno.readFileSync(this.#consolePath)).replaceAll("\r", "");
  }

  writeLine(line) {
    this.#child.stdin.write(`${line}\n`);
  }

  /** Returns the shell's next line, or throws if the machine ends first. */
  async readLine() {
    const { value, done } = await this.#lines.next();
    if (!done) return value;
    await this.#ended;
    const reason = this.#failure ?? `QEMU ended: ${this.#errors.trim()}`;
    throw new Error(`${reason}\nThe console ends with:\n${this.console.slice(-3000)}`);
  }

  /** Ends the machine with no notice to the guest. What it had not sent to a disk is lost. */
  async stop() {
    if (this.#child.exitCode === null) this.#child.kill("SIGTERM");
    await this.#ended;
    this.#child.stdin.destroy();
  }

  #inspectConsole() {
    if (Deno.statSync(this.#consolePath).size > MAX_SERIAL_BYTES) {
      this.#fail("the console is flooded");
    } else if (this.#failure) this.#child.kill("SIGTERM");
    // The machine is stopped on the next round, which leaves it time to print a backtrace.
    else if (FATAL.test(this.console)) this.#failure = "the kernel has stopped";
  }

  #fail(reason) {
    this.#failure ??= reason;
    this.#child.kill("SIGTERM");
  }
}
