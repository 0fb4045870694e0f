/**
 * Uses of the API that random operations do not reach. Each takes an `fs` and an empty directory,
 * and what it returns must be the same for the library as for node:fs.
 */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";

/** The result of each function, or the class and code of its error. */
async function attempts(...runs) {
  const outcomes = [];
  for (const run of runs) {
    try {
      outcomes.push({ source: String(run), outcome: await run() });
    } catch (error) {
      const kind = [TypeError, RangeError].find((kind) => error instanceof kind)?.name;
      outcomes.push({ source: String(run), outcome: { kind, code: error.code ?? error.stack } });
    }
  }
  return outcomes;
}

function tree(fs, directory) {
  return fs.readdirSync(directory, { withFileTypes: true }).map((entry) => {
    const path = `${directory}/${entry.name}`;
    if (entry.isSymbolicLink()) return [entry.name, fs.readlinkSync(path)];
    const contents = entry.isFile() ? fs.readFileSync(path, "latin1") : tree(fs, path);
    return [entry.name, fs.statSync(path).mode, contents];
  });
}

function populate(fs, d) {
  fs.mkdirSync(`${d}/src/sub/deep`, { recursive: true });
  fs.writeFileSync(`${d}/src/one`, "1", { mode: 0o600 });
  fs.writeFileSync(`${d}/src/sub/two`, "22");
  fs.symlinkSync("../one", `${d}/src/sub/link`);
  fs.chmodSync(`${d}/src/sub`, 0o750);
}

function events(stream, ...names) {
  const seen = [];
  for (const name of names) stream.on(name, (value) => seen.push(value?.code ?? name));
  return new Promise((resolve) => stream.on("close", () => resolve(seen)));
}

/** Every scenario's outcomes as plain data, each run in a directory of its own under `top`. */
export async function runScenarios(fs, top) {
  const results = [];
  for (const [name, scenario] of Object.entries(scenarios)) {
    const directory = `${top}/${name}`;
    fs.mkdirSync(directory, { recursive: true });
    results.push(...await scenario(fs, directory));
  }
  return JSON.parse(
    JSON.stringify(results, (_, value) => typeof value === "bigint" ? `${value}n` : value),
  );
}

const scenarios = {
  "bad arguments"(fs, d) {
    const f = `${d}/f`;
    const fd = fs.openSync(f, "w+");
    const bytes = Buffer.alloc(4);
    return attempts(
      () => fs.statSync(),
      () => fs.statSync({}),
      () => fs.statSync(""),
      () => fs.statSync("a\0b"),
      () => fs.statSync(Buffer.from("a\0b")),
      () => fs.statSync(new URL("data:,x")),
      () => fs.statSync(new URL("file://other/x")),
      () => fs.statSync(new URL("file:///a%2Fb")),
      () => fs.statSync(`${d}/${"a/".repeat(2048)}`),
      () => fs.existsSync(null),
      () => fs.openSync(f, "q"),
      () => fs.openSync(f, "r", "9"),
      () => fs.chmodSync(f),
      () => fs.chmodSync(f, -1),
      () => fs.chownSync(f, -2, 0),
      () => fs.chownSync(f, "0", 0),
      () => fs.accessSync(f, 8),
      () => fs.utimesSync(f, "x", 0),
      () => fs.utimesSync(f, NaN, 0),
      () => fs.truncateSync(f, 1.5),
      () => fs.truncateSync(f, "1"),
      () => fs.readFileSync(f, "utf9"),
      () => fs.readFileSync(f, 5),
      () => fs.writeFileSync(f, 5),
      () => fs.writeFileSync(f, {}),
      () => fs.writeFileSync(f, "", { flush: 1 }),
      () => fs.mkdirSync(f, { recursive: 1 }),
      () => fs.rmSync(f, { force: 1 }),
      () => fs.copyFileSync(f, `${d}/g`, 8),
      () => fs.symlinkSync("", `${d}/g`),
      () => fs.closeSync("1"),
      () => fs.closeSync(-1),
      () => fs.fstatSync(123456),
      () => fs.readSync(fd, "text"),
      () => fs.readSync(fd, bytes, 0, 5, 0),
      () => fs.readSync(fd, bytes, -1, 1, 0),
      () => fs.readSync(fd, bytes, 0, 1, -2),
      () => fs.writeSync(fd, bytes, 5),
      () => fs.writeSync(fd, 5),
      () => fs.writevSync(fd, ["text"]),
      () => fs.stat(f),
      () => fs.stat(5, () => {}),
      () => fs.promises.stat(5),
      () => fs.createReadStream(f, { start: 2, end: 1 }),
      () => fs.createWriteStream(f, { start: -1 }),
      () => fs.closeSync(fd),
      () => fs.closeSync(fd),
    );
  },

  "paths and encodings"(fs, d) {
    const raw = Buffer.concat([Buffer.from(`${d}/`), Buffer.from([0xff, 0xfe])]);
    return attempts(
      () => fs.writeFileSync(pathToFileURL(`${d}/é %?#😀`), "68c3a9", "hex"),
      () => fs.readFileSync(Buffer.from(`${d}/é %?#😀`), { encoding: "utf8" }),
      () => ["base64", "latin1", "utf16le", null].map((e) => fs.readFileSync(`${d}/é %?#😀`, e)),
      () => fs.writeFileSync(raw, new Uint16Array([1, 2, 3]).subarray(1)),
      () => fs.appendFileSync(raw, new DataView(new ArrayBuffer(3), 1)),
      () => fs.readFileSync(new Uint8Array(raw)),
      () => [fs.readdirSync(d, "buffer"), fs.readdirSync(d, "hex")],
      () => fs.symlinkSync(raw, `${d}/link`),
      () => [fs.readlinkSync(`${d}/link`, "buffer"), fs.realpathSync.native(`${d}/link`, "buffer")],
      () => fs.mkdtempSync(`${d}/t-`).replace(/[a-zA-Z0-9]{6}$/, ""),
      () => fs.statSync(fs.mkdtempSync(`${d}/t-`)).mode,
      () => fs.mkdtempSync(`${d}/no/t-`),
      () => fs.mkdirSync(`${d}/octal`, "700") ?? fs.statSync(`${d}/octal`).mode,
    );
  },

  "symlink limit"(fs, d) {
    fs.writeFileSync(`${d}/0`, "end");
    for (let n = 1; n <= 41; n++) fs.symlinkSync(`${n - 1}`, `${d}/${n}`);
    return attempts(() => fs.readFileSync(`${d}/40`), () => fs.readFileSync(`${d}/41`));
  },

  stats(fs, d) {
    const f = `${d}/f`;
    fs.writeFileSync(f, "abc");
    fs.utimesSync(f, new Date(1500), "2.25");
    fs.symlinkSync("f", `${d}/link`);
    fs.lutimesSync(`${d}/link`, 3, 4);
    const types = (stats) => Object.keys(stats).sort().map((key) => [key, typeof stats[key]]);
    const times = ({ atime, mtime, mtimeMs, mtimeNs }) => [atime, mtime, mtimeMs, mtimeNs];
    const fields = ["dev", "ino", "rdev", "blksize", "blocks", "birthtimeMs", "ctime"];
    return attempts(
      () => fields.map((field) => typeof fs.statSync(f)[field]),
      () => fields.map((field) => typeof fs.statSync(f, { bigint: true })[field]),
      () =>
        [fs.statSync(f), fs.statSync(f, { bigint: true }), fs.lstatSync(`${d}/link`)].map(times),
      () => [fs.statSync(f) instanceof fs.Stats, fs.statSync(d, { bigint: true }).isDirectory()],
      () => fs.statSync(`${d}/no/such`, { throwIfNoEntry: false }),
      () => fs.lstatSync(f, { throwIfNoEntry: false }).size,
      () => fs.promises.stat(`${d}/no`, { throwIfNoEntry: false }),
      () => [types(fs.statfsSync(d)), types(fs.statfsSync(f, { bigint: true }))],
      () => fs.statfsSync(`${d}/no`),
    );
  },

  directories(fs, d) {
    populate(fs, d);
    const paths = (entries) => entries.map((e) => `${e.parentPath}/${e.name} ${e.isFile()}`).sort();
    const drain = async (dir) => {
      const entries = [];
      for await (const entry of dir) entries.push(entry);
      return paths(entries);
    };
    const dir = fs.opendirSync(`${d}/src/sub/deep`);
    return attempts(
      () => fs.readdirSync(d, { recursive: true }).sort(),
      () => paths(fs.readdirSync(d, { recursive: true, withFileTypes: true })),
      () => fs.readdirSync(d, { withFileTypes: true })[0] instanceof fs.Dirent,
      async () => drain(await fs.promises.opendir(`${d}/src`)),
      () => drain(fs.opendirSync(d, { recursive: true })),
      async () => [dir.path, dir.readSync(), await dir.read(), await promisify(dir.read).call(dir)],
      () => dir.close(),
      () => dir.readSync(),
      () => dir.close(),
      () => fs.opendirSync(`${d}/src/one`),
      () => fs.mkdirSync(`${d}/new/../src/one/x`, { recursive: true }),
      () => fs.rmSync(`${d}/no/such`, { force: true }),
      () => fs.rmSync(`${d}/src`, { force: true }),
      () => fs.promises.rm(`${d}/src/sub`, { recursive: true }),
      () => tree(fs, d),
    );
  },

  cp(fs, d) {
    populate(fs, d);
    fs.utimesSync(`${d}/src/one`, 5, 6);
    const cp = (from, to, options) => fs.cpSync(`${d}/${from}`, `${d}/${to}`, options);
    const recursive = true;
    const filter = (from) => Promise.resolve(!from.endsWith("two"));
    return attempts(
      () => cp("src", "new/plain", { recursive }),
      () => cp("src", "verbatim", { recursive, verbatimSymlinks: true }),
      () => cp("src/sub/link", "followed", { dereference: true }),
      () => cp("src", "filtered", { recursive, filter: (from) => !from.endsWith("sub") }),
      () => fs.promises.cp(`${d}/src`, `${d}/awaited`, { recursive, filter }),
      () => promisify(fs.cp)(`${d}/src`, `${d}/called`, { recursive, filter }),
      () => cp("src", "x", { recursive, filter }),
      () => cp("src/one", "timed", { preserveTimestamps: true }) ?? fs.statSync(`${d}/timed`).mtime,
      () => cp("src/sub/two", "timed", { force: false }),
      () => cp("src/sub/two", "timed", { force: false, errorOnExist: true }),
      () => cp("src/sub/two", "followed"),
      () => cp("src", "x"),
      () => cp("no", "x"),
      () => cp("src", "src", { recursive }),
      () => cp("src", "src/sub/new/x", { recursive }),
      () => cp("src", "timed", { recursive }),
      () => cp("timed", "src"),
      () => cp("src", "x", { dereference: true, verbatimSymlinks: true }),
      () => tree(fs, d),
    );
  },

  callbacks(fs, d) {
    const call = (name, ...args) =>
      new Promise((resolve) => {
        let returned = false;
        fs[name](
          ...args,
          (error, ...results) => resolve([returned, error?.code ?? error, results]),
        );
        returned = true;
      });
    const fd = fs.openSync(`${d}/f`, "w+");
    return attempts(
      () => call("write", fd, "héllo"),
      () => call("write", fd, "21", 6, "hex"),
      () => call("write", fd, Buffer.from("xyz"), { offset: 1, position: 7 }),
      () => call("writev", fd, [Buffer.from("H")], 0),
      () => call("read", fd, Buffer.alloc(4), 1, 2, 0n),
      () => call("read", fd, { buffer: Buffer.alloc(4), position: 1 }),
      async () => (await call("read", fd))[2][0],
      async () => ({ ...await promisify(fs.read)(fd, Buffer.alloc(2), 0, 2, 0) }),
      () => call("readFile", `${d}/f`, "utf8"),
      () => call("readFile", `${d}/no`),
      async () => (await call("readFile", `${d}/f`, { signal: AbortSignal.abort() }))[1],
      () => call("mkdir", `${d}/a/b`, { recursive: true }),
      () => call("rename", `${d}/a`, `${d}/b`),
      () => call("exists", `${d}/a`),
      () => promisify(fs.exists)(`${d}/b`),
      () => promisify(fs.realpath.native)(`${d}/b/b/..`),
      () => call("fdatasync", fd),
      () => call("close", fd),
    );
  },

  async "file handles"(fs, d) {
    const { open, readFile, writeFile, appendFile } = fs.promises;
    const handle = await open(`${d}/f`, "w+");
    const plain = async (result) => ({ ...await result });
    return attempts(
      () => plain(handle.write("one\n")),
      () => plain(handle.writev([Buffer.from("two"), Buffer.from("\r\n")])),
      () => handle.appendFile("three"),
      () => plain(handle.read(Buffer.alloc(5), { position: 2, length: 3 })),
      () => plain(handle.readv([Buffer.alloc(2), Buffer.alloc(2)], 1)),
      () => handle.readFile("utf8"),
      () => Promise.all([handle.chmod(0o600), handle.truncate(12), handle.sync()]),
      () => handle.utimes(1, 2).then(() => handle.stat()).then((s) => [s.mode, s.size, s.mtimeMs]),
      () => Promise.all([handle.close(), handle.close()]).then(() => handle.fd),
      () => handle.stat(),
      async () => {
        const lines = [];
        for await (const line of (await open(`${d}/f`)).readLines()) lines.push(line);
        return lines;
      },
      async () => {
        const other = await open(`${d}/f`);
        const text = await new Response(other.readableWebStream({ type: "bytes" })).text();
        await other.close();
        return text;
      },
      () => writeFile(`${d}/g`, ["a", Buffer.from("b")]),
      () => appendFile(`${d}/g`, Readable.from(["c", "d"])),
      () => writeFile(`${d}/g`, "lost", { signal: AbortSignal.abort() }),
      () => open(`${d}/g`).then((g) => readFile(g, "utf8").finally(() => g.close())),
    );
  },

  streams(fs, d) {
    const f = `${d}/f`;
    const big = Buffer.from(Array.from({ length: 200_000 }, (_, i) => i % 251));
    return attempts(
      async () => {
        const out = fs.createWriteStream(f, { flush: true });
        const seen = events(out, "open", "ready", "finish", "close");
        const before = out.pending;
        await pipeline(Readable.from([big.subarray(0, 70_000), big.subarray(70_000)]), out);
        return [before, await seen, out.bytesWritten, out.path];
      },
      async () => {
        const input = fs.createReadStream(f);
        const chunks = await input.toArray();
        return [chunks.map((c) => c.length), Buffer.concat(chunks).equals(big), input.bytesRead];
      },
      () =>
        fs.createReadStream(f, { start: 65, end: 70, encoding: "utf8", highWaterMark: 4 })
          .toArray(),
      () => fs.createReadStream(f, { end: 0 }).toArray(),
      () => events(fs.createReadStream(`${d}/no`), "open", "error", "close"),
      () => events(fs.createReadStream(d).resume(), "open", "error", "close"),
      () => events(fs.createWriteStream(f, { flags: "wx" }).end("x"), "finish", "error", "close"),
      () => events(fs.createReadStream(f, { signal: AbortSignal.abort() }), "error"),
      () => events(fs.createWriteStream(f, { flags: "r+", start: 1, encoding: "hex" }).end("4142")),
      async () => {
        const fd = fs.openSync(f, "r");
        await once(fs.createReadStream("", { fd, autoClose: false, end: 1 }).resume(), "end");
        return fs.createReadStream("", { fd, end: 1 }).toArray();
      },
      async () => {
        const handle = await fs.promises.open(`${d}/g`, "w");
        const out = handle.createWriteStream();
        out.write("by handle");
        await new Promise((resolve) => out.close(resolve));
        return [handle.fd, fs.readFileSync(`${d}/g`, "utf8")];
      },
    );
  },
};
