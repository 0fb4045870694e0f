/** One file system with some of everything, for the tests of `check` and `repair` to damage. */
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createHammer } from "../../../core/hammer/format.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";

/** Returns the devices, the object ids by path, and the TID at which /notes had its first text. */
export function makeImage({ sizes = [128 * MiB], files = 150, ...options } = {}) {
  const devices = sizes.map((size) => new SparseDevice(size));
  const volume = createHammer(devices, { label: ["DATA", "HOME"], ...options });
  const [fs, random, ids] = [volume.mount(), seeded(1), { "": 1 }];
  const add = (path, type, content) => {
    const at = path.lastIndexOf("/");
    const target = type === "symlink" ? content : undefined;
    ids[path] = fs.create(ids[path.slice(0, at)], path.slice(at + 1), { type, target });
    if (type === "file") fs.write(ids[path], 0, random.bytes(content));
  };
  for (const path of ["/a", "/a/b", "/many"]) add(path, "directory");
  add("/a/big", "file", MiB + 100 * KiB);
  add("/a/small", "file", 100);
  add("/a/twin", "file", 100);
  add("/a/link", "symlink", "t".repeat(60));
  add("/notes", "file", 40);
  add("/gone", "file", 20);
  fs.link(ids["/a/twin"], ids["/a/b"], "again");
  for (let i = 0; i < files; i++) add(`/many/file${i}.c`, "file", 1 + random.int(300));
  const first = volume.synctid();
  if ((options.version ?? 7) >= 3) volume.snapshot("DATA", "first");
  fs.write(ids["/notes"], 40, random.bytes(40));
  fs.unlink(1, "gone");
  const home = volume.mount("HOME");
  home.write(ids["HOME/own"] = home.create(1, "own", { type: "file" }), 0, random.bytes(50));
  volume.commit();
  return { devices, ids, first };
}

export function cloned(devices) {
  return devices.map((device) => device.clone());
}
