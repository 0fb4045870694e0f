/** One case for a format: a damaged image is walked through the library, and given to a command. */
import assert from "node:assert/strict";
import { FileDevice } from "../../backends/devices/file.ts";
import { host } from "../../backends/host/host.ts";
import { main } from "../../cli/run.ts";
import { ForwardingDevice } from "../../core/device/device.ts";
import { FsError, HammerfsError } from "../../core/fs/errors.ts";
import { openVolume } from "../../core/formats.ts";
import { isPlainName } from "../../core/fs/names.ts";
import { MiB } from "../../core/base/size.ts";
import { readImageTree } from "../../core/tree/image_source.ts";
import { COMMANDS } from "./commands.js";

/** A file may rightly claim to be petabytes of zeros, so the reader of the output goes away. */
const OUTPUT_BYTES = 4 * MiB;

/** How many writing commands have a check before and after. HAMMER's reads at least 24 MiB. */
const CHECKED_SHARE = { hammer2: 1, hammer: 0.2 };

class ReadOnly extends ForwardingDevice {
  get readOnly() {
    return true;
  }
  write() {
    assert.fail("a command that only reads has written");
  }
  zero() {
    this.write();
  }
  extents() {
    return this.inner.extents();
  }
  close() {}
}

/** Runs `body`, and returns whether it got by without one of the errors that hammerfs foresees. */
export async function survives(body) {
  try {
    await body();
    return true;
  } catch (error) {
    if (error instanceof HammerfsError) return false;
    throw error;
  }
}

function walk(device) {
  const volume = openVolume([new ReadOnly(device)]);
  const fs = volume.mount("DATA");
  for (const { kind, path } of readImageTree(fs, fs.root, { onDamage() {} })) {
    if (kind !== "entry" || path === "") continue;
    assert.ok(path.split("/").every(isPlainName), "a path leads out of the tree");
  }
}

function problemsOf(device) {
  return openVolume([new ReadOnly(device)]).check().problems;
}

function errorsOf(device) {
  return problemsOf(device).filter(({ severity }) => severity === "error").map(({ message }) =>
    message
  );
}

/**
 * What a crash of DragonFly can leave is only a warning, but no sound start for a change: removing
 * the last name of a file with too many links leaves an inode without a name.
 */
async function isClean(device) {
  const isUnsound = ({ severity, message }) =>
    severity === "error" || message.includes("crash of DragonFly");
  let problems;
  return await survives(() => problems = problemsOf(device)) && !problems.some(isUnsound);
}

/** Standard input answers yes to every question. */
function agree() {
  let count = 0;
  host.read = (into) => {
    into[0] = "y\n".charCodeAt(count++ % 2);
    return Promise.resolve(1);
  };
}

/** The command line in this process, with the device in place of the file IMG. */
export async function runCommand(line, device, mayWrite) {
  const [real, open] = [{ ...host }, FileDevice.open];
  let [code, printed, stderr] = [0, 0, ""];
  const unclosed = Object.assign(new ForwardingDevice(device), { close() {} });
  FileDevice.open = (path, options) => {
    if (path !== "IMG") return open(path, options);
    assert.ok(mayWrite || options?.readOnly, "a command that only reads has opened for writing");
    return options?.readOnly ? new ReadOnly(device) : unclosed;
  };
  Object.assign(host, {
    args: () => line.split(" "),
    isTerminal: () => false,
    exit: (status) => code = status,
    writeAll(fd, bytes) {
      if (fd === 2 && stderr.length < 1000) stderr += new TextDecoder().decode(bytes);
      if (fd === 1 && (printed += bytes.length) > OUTPUT_BYTES) throw new FsError("EPIPE");
    },
  });
  try {
    await main();
  } finally {
    Object.assign(host, real);
    FileDevice.open = open;
  }
  assert.ok(!stderr.includes("\x1b"), "an escape sequence has reached the terminal");
  return { code, stderr };
}

export function imageTarget(format, { samples, mutate }) {
  const { reading, writing } = COMMANDS[format];
  const commands = [...reading, ...writing].map((row) => [...row, writing.includes(row)]);
  const lots = commands.flatMap((row) => Array(Math.round(10 * row[0])).fill(row));
  const originals = samples();
  agree();
  return {
    /** A command that fails on a sound image would test nothing. */
    async verify(tidy) {
      for (const [, line, mayWrite] of commands) {
        const { code, stderr } = await runCommand(line, originals[0].device.clone(), mayWrite);
        // diff exits with 1 for a difference, and a long output ends as a closed pipe does.
        const expected = [0, 141, line.startsWith("diff") ? 1 : 0];
        assert.ok(expected.includes(code), `${line}: ${stderr}`);
        tidy();
      }
    },
    async run(random, note) {
      const device = mutate(random.pick(originals), random);
      const [, line, mayWrite] = random.pick(lots);
      note("walk");
      await survives(() => walk(device));
      note("check");
      // destroy takes a name and leaves its inode, by design.
      const wasClean = mayWrite && !line.includes("2 destroy") &&
        random.chance(CHECKED_SHARE[format]) && await isClean(device);
      note(line);
      const { code } = await runCommand(line, device, mayWrite);
      assert.equal(device.size, originals[0].device.size, "the image has changed its size");
      if (wasClean) assert.deepEqual(errorsOf(device), [], "a clean image is now damaged");
      return code === 0;
    },
  };
}
