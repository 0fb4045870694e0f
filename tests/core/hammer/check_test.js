import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { DeviceError, HammerfsError } from "../../../core/fs/errors.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { checkDevices } from "../../../core/hammer/check/check.ts";
import { Directories } from "../../../core/hammer/engine/directory.ts";
import { dataCrc } from "../../../core/hammer/ondisk/crc.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { writeTarget } from "../../../core/hammer/engine/symlink.ts";
import { createHammer, openHammer } from "../../../core/hammer/format.ts";
import {
  BIG_BLOCK_BYTES,
  Element,
  hex64,
  NodeType,
  OBJECT_TYPE,
  offsetInVolume,
  PfsData,
  PfsFlag,
  RecordType,
  Zone,
  zoneOffset,
} from "../../../core/hammer/ondisk/layout.ts";
import { Page } from "../../../core/codec/struct.ts";
import { GiB, KiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import { Workload } from "../../support/workload.js";
import { cloned, makeImage } from "./check_image.js";
import {
  editHeader,
  editLayer1,
  editLayer2,
  editNode,
  editRecord,
  findRecord,
  flip,
  layersAt,
  mediaOf,
  nodesOf,
} from "./surgery.js";

const SOAK = Boolean(Deno.env.get("HAMMERFS_SOAK"));
const { devices: original, ids, first } = makeImage();
const id = (path) => BigInt(ids[path]);

const of = (path, type, isLive = true) => (found) =>
  found.record.obj_id === id(path) && found.record.rec_type === type && found.isLive === isLive;
const inode = (path, isLive) => of(path, RecordType.INODE, isLive);
const data = (path, isLive) => of(path, RecordType.DATA, isLive);
const named = (name) => (found) => found.name === name;
const pfsRecord = (number) => ({ record, isLive }) =>
  record.rec_type === RecordType.PFS && record.key === BigInt(number << 16) && isLive;

const record = (pick, change) => (devices) => editRecord(devices, pick, change);
const header = (change) => (devices) => editHeader(devices, change);
const root = (change) => (devices) => editNode(devices, (found) => (change(found), true));
const leaf = (change, nth = 1) => (devices) => {
  let seen = 0;
  editNode(devices, (found) => found.isLeaf && seen++ === nth && (change(found), true));
};
const flipIn = (pick, at = 3) => (devices) => flip(devices, findRecord(devices, pick).address + at);
const placeOf = (pick) => offsetInVolume(findRecord(original, pick).record.data_offset);
const layer2 = (offset, change) => (devices) => editLayer2(devices, offset, change);
const swap = (a, b) => {
  const kept = a.slice(0, Element.SIZE).slice();
  a.slice(0, Element.SIZE).set(b.slice(0, Element.SIZE));
  b.slice(0, Element.SIZE).set(kept);
};
const editPfs = (devices, change) =>
  editRecord(devices, pfsRecord(1), ({ data }) => change(new PfsData(new Page(data))));
const FREE = 112 * MiB;
const bigAt = (end) => (found) => data("/a/big")(found) && found.record.file_end === end;

/** What is planted, how, the kind that must be reported, and the path if it has one. */
const DAMAGE = [
  ["two records swapped", leaf(({ elements: e }) => swap(e[3], e[4])), "key-order"],
  ["two boundaries swapped", root(({ elements: e }) => swap(e[1], e[2])), "key-order"],
  ["a record before its left boundary", root(({ elements: e }) => e[1].create_tid++), "boundary"],
  ["a record on its right boundary", (devices) => {
    const last = [...nodesOf(mediaOf(devices))][1].elements.at(-1);
    root(({ elements: [, e] }) => {
      for (const field of ["localization", "obj_id", "rec_type", "key", "create_tid"]) {
        e[field] = last[field];
      }
    })(devices);
  }, "boundary"],
  ["a separator with create_tid 1", root(({ elements: e }) => e[1].create_tid = 1n), "boundary"],
  [
    "a btype that is not the child's",
    root((n) => n.elements[0].btype = NodeType.INTERNAL),
    "node-link",
  ],
  ["a wrong parent", leaf(({ node }) => node.parent += 4096n), "node-link"],
  [
    "a child on the right boundary",
    root((n) => n.node.element(n.node.count).btype = 0x4c),
    "node-link",
  ],
  ["a node that holds itself", root((n) => n.elements[1].subtree_offset = n.offset), "node"],
  ["a child outside the volume", root((n) => n.elements[1].subtree_offset += 1n << 40n), "node"],
  ["a node with too many elements", leaf(({ node }) => node.count = 64), "node"],
  ["a leaf's low mirror TID", leaf(({ node }) => node.mirror_tid = first - 1n), "mirror-tid"],
  ["an element's low mirror TID", root((n) => n.elements[1].mirror_tid = 5n), "mirror-tid"],
  ["the root's low mirror TID", root(({ node }) => node.mirror_tid--), "mirror-tid"],

  [
    "two live inodes",
    record(inode("/notes", false), (r) => r.record.delete_tid = 0n),
    "history",
    "/notes",
  ],
  [
    "past versions that overlap",
    record(inode("/notes", false), (r) => r.record.delete_tid++),
    "history",
  ],
  [
    "two first blocks",
    record(data("/notes", false), (r) => r.record.delete_tid = 0n),
    "history",
    "/notes",
  ],
  [
    "a death before birth",
    record(data("/gone", false), (r) => r.record.delete_tid = 9n),
    "history",
    `/gone@@${hex64(first)}`,
  ],
  ["a next TID below a TID", header((h) => h.vol0_next_tid -= 5n), "next-tid"],
  [
    "a next TID below an object id",
    record(data("HOME/own"), (r) => r.record.obj_id += 99n),
    "next-tid",
  ],

  ["data off its block", record(bigAt(32 * KiB), (r) => r.record.key -= 16n), "data", "/a/big"],
  ["a small block past 1 MiB", record(bigAt(MiB), (r) => r.record.key += 16384n), "data", "/a/big"],
  [
    "a length that is not rounded",
    record(data("/a/small"), ({ record: r }) => r.file_end = r.data_len = 100),
    "data",
    "/a/small",
  ],

  [
    "an entry among the small data",
    record(
      named("small"),
      (r) => r.record.data_offset = findRecord(original, data("/a/twin")).record.data_offset,
    ),
    "zone",
    "/a",
  ],
  [
    "data in a big-block of another zone",
    record(
      data("/a/small"),
      (r) => r.record.data_offset = zoneOffset(Zone.SMALL_DATA, 0, placeOf(inode("/a"))),
    ),
    "allocation",
    "/a/small",
  ],
  [
    "data off its alignment",
    record(data("/a/small"), (r) => r.record.data_offset += 8n),
    "allocation",
    "/a/small",
  ],
  [
    "data across two buffers",
    record(data("/a/small"), (r) => r.record.data_offset |= 0x3ff0n),
    "allocation",
    "/a/small",
  ],
  [
    "two inodes in one place",
    record(
      inode("/a/twin"),
      (r) => r.record.data_offset = findRecord(original, inode("/a/small")).record.data_offset,
    ),
    "allocation",
    "/a/twin",
  ],
  [
    "an append offset within live data",
    layer2(placeOf(data("/a/small")), (e) => e.append_off -= 16),
    "blockmap",
  ],
  ["too many free bytes", layer2(placeOf(data("/a/big")), (e) => e.bytes_free += 16), "blockmap"],
  ["too few free bytes", layer2(placeOf(data("/a/big")), (e) => e.bytes_free -= 16), "blockmap"],
  [
    "a big-block in the wrong zone",
    layer2(placeOf(data("/a/big")), (e) => e.zone = Zone.META),
    "blockmap",
  ],
  ["a FIFO block that is free", layer2(16 * MiB, (e) => e.zone = Zone.FREE), "blockmap"],
  ["a leaked big-block", layer2(FREE, (e) => e.zone = Zone.META), "blockmap"],
  ["a free big-block that is not empty", layer2(FREE, (e) => e.append_off = 16), "blockmap"],
  ["space past the end", layer2(GiB, (e) => e.zone = Zone.FREE), "blockmap"],
  ["a wrong count in layer 1", (d) => editLayer1(d, 0, (e) => e.blocks_free--), "blockmap"],
  [
    "a layer 2 for no volume",
    (d) => editLayer1(d, 0, (e) => e.phys_offset = 2n << 60n, 9),
    "blockmap",
  ],
  ["a bad layer 1 CRC", (d) => flip(d, layersAt(d, 0, 200).first + 17), "blockmap"],
  ["a bad layer 2 CRC", (d) => flip(d, layersAt(d, FREE).second() + 1), "blockmap"],
  [
    "a next_offset without its zone",
    header((h) => h.blockmap(Zone.META).next_offset = 0n),
    "header",
  ],
  ["a wrong count of free big-blocks", header((h) => h.vol0_stat_freebigblocks += 2), "counter"],
  ["a wrong count of big-blocks", header((h) => h.vol0_stat_bigblocks *= 2), "counter"],
  ["a wrong count of inodes", header((h) => h.vol0_stat_inodes++), "counter"],
  ["a bad header CRC", ([device]) => device.write(90, Uint8Array.of(1)), "header"],

  ["a name under another hash", record(named("small"), (r) => r.data[16] ^= 1), "name-key", "/a"],
  [
    "a directory with the other hash",
    record(inode("/many"), (r) => r.inode.cap_flags ^= 1),
    "name-key",
    "/many",
  ],
  [
    "a directory with the other localization",
    record(inode("/many"), (r) => r.inode.cap_flags ^= 4),
    "name-key",
    "/many",
  ],
  ["an unknown hash", record(inode("/many"), (r) => r.inode.cap_flags |= 3), "inode", "/many"],
  ["a slash in a name", record(named("small"), (r) => r.data[17] = 0x2f), "name", "/a"],
  [
    "an entry of the wrong type",
    record(named("small"), (r) => r.record.obj_type = 1),
    "entry",
    "/a/small",
  ],
  [
    "an entry into another PFS",
    record(named("small"), (r) => r.entry.localization = 1 << 16),
    "entry",
    "/a",
  ],
  [
    "an inode without a name",
    record(named("small"), ({ record: r }) => r.delete_tid = r.create_tid),
    "orphan",
    "/a/small",
  ],
  [
    "no links and a name",
    record(inode("/a/small"), (r) => r.inode.nlinks = 0),
    "link-count",
    "/a/small",
  ],
  [
    "a directory with two links",
    record(inode("/a/b"), (r) => r.inode.nlinks = 2),
    "link-count",
    "/a/b",
  ],
  ["a directory inside itself", (devices) => {
    editRecord(devices, named("a"), (r) => r.entry.obj_id = id("/a/b"));
    editRecord(devices, named("b"), (r) => r.entry.obj_id = id("/a"));
  }, "parent"],
  [
    "data without an inode",
    record(inode("/a/small"), ({ record: r }) => r.delete_tid = r.create_tid),
    "stray",
    "/a/small",
  ],
  [
    "an inode of another type than its record",
    record(inode("/a/small"), (r) => r.inode.obj_type = 4),
    "inode",
    "/a/small",
  ],
  [
    "a symlink of the wrong size",
    record(inode("/a/link"), (r) => r.inode.size = 59),
    "symlink",
    "/a/link",
  ],
  [
    "a root that is gone",
    record(inode(""), ({ record: r }) => r.delete_tid = r.create_tid),
    "root",
    "/",
  ],

  ["an inode's CRC", flipIn(inode("/a/small"), 111), "crc", "/a/small"],
  ["an entry's CRC", flipIn(named("small")), "crc", "/a"],
  ["a large block's CRC", flipIn(bigAt(MiB + 64 * KiB), 65535), "crc", "/a/big"],
  ["a past version's CRC", flipIn(data("/notes", false)), "crc", `/notes@@${hex64(first)}`],
  ["a deleted file's CRC", flipIn(data("/gone", false)), "crc", `/gone@@${hex64(first)}`],
  ["a CRC in another PFS", flipIn(data("HOME/own")), "crc", "/own"],

  ["a zeroed FIFO", (d) => mediaOf(d).zero(16 * MiB, BIG_BLOCK_BYTES), "fifo"],
  ["a bad DUMMY record", (d) => flip(d, 23 * MiB + 100), "fifo"],
  [
    "a FIFO pointer outside it",
    header((h) => h.blockmap(Zone.UNDO).first_offset += 1n << 30n),
    "fifo",
  ],
  [
    "a FIFO over the blockmap",
    header((h) => h.setUndoBlock(0, zoneOffset(2, 0, 8 * MiB))),
    "blockmap",
  ],

  ["a PFS record of another size", record(pfsRecord(1), (r) => r.record.data_len = 290), "record"],
  ["a PFS record with a bad key", record(pfsRecord(1), (r) => r.record.key++), "pfs"],
  ["a PFS without a record", record(pfsRecord(1), (r) => r.record.key += 0x10000n), "pfs"],
  [
    "a snapshot under another TID",
    record((r) => r.record.rec_type === RecordType.SNAPSHOT, (r) => r.data[0]++),
    "pfs",
  ],
  [
    "an unknown type of record",
    record(data("HOME/own"), (r) => r.record.rec_type = 0x99),
    "record",
    "/own",
  ],
];

for (const [what, plant, kind, path] of DAMAGE) {
  Deno.test(`check finds ${what}`, () => {
    const devices = cloned(original);
    plant(devices);
    const { clean, problems } = checkDevices(devices);
    const isIt = (found) =>
      found.severity === "error" && found.kind === kind && (!path || found.path === path);
    assert.ok(!clean && problems.some(isIt), JSON.stringify(problems.slice(0, 8), null, 1));
  });
}

/** As `DAMAGE`, for the states that a crash of DragonFly's kernel leaves. */
const UNFINISHED = [
  [
    "a name twice",
    (devices) =>
      editNode(devices, ({ isLeaf, elements }) => {
        const at = elements.findIndex((e) => e.obj_id === id("/many") && e.data_len === 24);
        if (!isLeaf || at < 0 || elements[at + 1]?.data_len !== 24) return false;
        const [media, a, b] = [mediaOf(devices), elements[at], elements[at + 1]];
        const { bytes } = media.readAt(b.data_offset, 24);
        bytes.set(media.readAt(a.data_offset, 24).bytes.subarray(16), 16);
        media.write(media.addressOf(b.data_offset), bytes);
        const data_crc = dataCrc(media.version, RecordType.DIRENTRY, bytes);
        return Object.assign(b, { key: a.key + 1n, data_crc });
      }),
    "name",
    "/many",
  ],
  [
    "a wrong parent directory",
    record(inode("/a/b"), (r) => r.inode.parent_obj_id = 1n),
    "parent",
    "/a/b",
  ],
  ["data past the end", record(inode("/a/big"), (r) => r.inode.size = MiB), "data", "/a/big"],
  [
    "a tail that is not zeros",
    record(data("/a/small"), (r) => r.data[105] = 1),
    "data",
    "/a/small",
  ],
  [
    "an entry to nothing",
    (devices) => {
      editRecord(devices, named("again"), (r) => r.entry.obj_id = 77n);
    },
    "entry",
    "/a/b/again",
  ],
  ["too few links", record(inode("/a/twin"), (r) => r.inode.nlinks = 1), "link-count"],
  [
    "a symlink without its target",
    record(of("/a/link", RecordType.FIX), (r) => r.record.key = 2n),
    "symlink",
    "/a/link",
  ],
];

for (const [what, plant, kind, path] of UNFINISHED) {
  Deno.test(`check notes ${what}, and calls it no error`, () => {
    const devices = cloned(original);
    plant(devices);
    const { clean, problems } = checkDevices(devices);
    const noted = problems.filter((found) => found.kind === kind && (!path || found.path === path));
    assert.ok(clean && noted.length === 1, JSON.stringify(problems.slice(0, 8), null, 1));
    assert.match(noted[0].message, /a crash of DragonFly/);
  });
}

Deno.test("check names each symlink whose target would panic the kernel, past ones too", () => {
  const devices = cloned(original);
  const volume = openHammer(devices);
  const fs = volume.mount();
  // The first release stored such targets. Now only the engine below `FileSystem` can.
  for (const length of [1023, 1024, 4095]) {
    const ino = fs.create(1, `${length}`, { type: "symlink", target: "t" });
    const { inodes } = volume;
    const link = inodes.edit(ObjectRef.of(0, BigInt(ino)));
    inodes.txn.force(() => writeTarget(inodes.store, link, new Uint8Array(length).fill(0x74)));
  }
  const tid = volume.synctid();
  fs.unlink(1, "4095");
  const { clean, problems } = volume.check();
  assert.deepEqual(problems.map(({ path }) => path), ["/1024", `/4095@@${hex64(tid)}`]);
  assert.ok(clean && /1024 bytes.*panics/.test(problems[0].message));
});

Deno.test("check names the entries that the kernel would read as a PFS or a time", () => {
  const devices = cloned(original);
  const volume = openHammer(devices);
  const [fs, { inodes }] = [volume.mount(), volume];
  const special = ["@@-1:00001", "@@-1:+0001", "x@@0x0000000100000001", "@@PFS00001"];
  for (const name of [...special, "me@host", "a@@b"]) {
    const ref = ObjectRef.of(0, BigInt(fs.create(1, "plain", { type: "file" })));
    const [root, directories] = [inodes.get(ObjectRef.of(0, 1n)), new Directories(inodes.store)];
    inodes.txn.force(() => {
      directories.remove(root, "plain");
      directories.add(root, name, ref, OBJECT_TYPE.file);
    });
  }
  const { clean, problems } = volume.check();
  const named = problems.map(({ message }) => /'(.*?)'/.exec(message)[1]);
  assert.deepEqual([clean, named.sort()], [true, special.sort()]);
});

function assertFaultless(devices) {
  assert.deepEqual(checkDevices(devices).problems, []);
}

Deno.test("check passes every version, on one volume and on three, and writes nothing", () => {
  for (let version = 1; version <= 7; version++) {
    const sizes = version % 2 ? [64 * MiB] : [64 * MiB, 32 * MiB, 32 * MiB];
    const devices = makeImage({ version, sizes, files: 40 }).devices.map((d) => new FaultDevice(d));
    const { problems, inodes } = checkDevices(devices.toReversed());
    assert.deepEqual({ problems, inodes }, { problems: [], inodes: 51 });
    assert.ok(devices.every(({ writes, flushes }) => writes + flushes === 0));
  }
});

Deno.test("check finds damage on a volume other than the first", () => {
  const devices = [64 * MiB, 32 * MiB].map((size) => new SparseDevice(size));
  const volume = createHammer(devices);
  const fs = volume.mount();
  fs.write(fs.create(1, "wide", { type: "file" }), 0, seeded(1).bytes(17 * MiB));
  volume.commit();
  assertFaultless(devices);
  flip(devices, findRecord(devices, (r) => r.record.data_offset >> 52n === 0xa01n).address);
  editLayer2(devices, 16 * MiB, (entry) => entry.append_off = 8, 1);
  editHeader(devices, (header) => header.vol_count = 3, 1);
  const found = checkDevices(devices).problems.map(({ kind, path }) => [kind, path]);
  assert.deepEqual(found, [["header", undefined], ["crc", "/wide"], ["blockmap", undefined]]);
});

Deno.test("an inode's times lie outside its CRC, and version 7 accepts the older CRC", () => {
  const devices = cloned(original);
  flipIn(inode("/a/small"), 112)(devices);
  assertFaultless(devices);
  const upgraded = makeImage({ version: 6, files: 1 }).devices;
  editHeader(upgraded, (header) => header.vol_version = 7);
  assertFaultless(upgraded);
  editHeader(devices, (header) => header.vol_version = 6);
  assert.ok(checkDevices(devices).problems.some(({ kind }) => kind === "crc"));
});

Deno.test("data that two records share counts twice in the blockmap", () => {
  const devices = cloned(original);
  const { record: small, data: bytes } = findRecord(devices, data("/a/small"));
  editRecord(devices, data("/a/twin"), (found) => {
    found.record.data_offset = small.data_offset;
    found.data.set(bytes);
  });
  assertFaultless(devices);
});

Deno.test("a slave is judged as of its last whole transfer", () => {
  const devices = cloned(original);
  const volume = openHammer(devices);
  const [synced, home] = [volume.synctid(), volume.mount("HOME")];
  home.write(ids["HOME/own"], 50, seeded(2).bytes(500));
  home.create(1, "new", { type: "file" });
  volume.commit();
  // The cut transfer has brought a name without its inode, and has left an old block live.
  editRecord(devices, named("new"), ({ entry }) => entry.obj_id = 77n);
  editRecord(devices, data("HOME/own", false), ({ record }) => record.delete_tid = 0n);
  const kinds = () => checkDevices(devices).problems.map(({ kind, pfs }) => `${pfs} ${kind}`);
  assert.deepEqual(kinds().sort(), ["HOME entry", "HOME history", "HOME orphan"]);
  editPfs(
    devices,
    (pfs) => Object.assign(pfs, { mirror_flags: PfsFlag.SLAVE, sync_end_tid: synced }),
  );
  assert.deepEqual(kinds(), []);
  editPfs(devices, (pfs) => pfs.sync_end_tid = 1n);
  assert.deepEqual(kinds(), []);
  flipIn(named("new"))(devices);
  assert.deepEqual(kinds(), ["HOME crc"]);
});

Deno.test("a dirty file system is checked as recovery will leave it, without a write", () => {
  let dirty = 0;
  for (let powerCutAt = 1; powerCutAt < 100 && dirty < 3; powerCutAt++) {
    const [device] = cloned(original);
    const volume = openHammer([new FaultDevice(device, { powerCutAt, seed: powerCutAt })]);
    const edit = () => (volume.mount().unlink(ids["/a"], "big"), volume.commit());
    assert.throws(edit, DeviceError);
    const watched = new FaultDevice(device);
    const { clean, problems } = checkDevices([watched]);
    assert.ok(clean && watched.writes === 0, JSON.stringify(problems));
    if (problems.some(({ kind }) => kind === "dirty")) dirty++;
  }
  assert.equal(dirty, 3);
});

Deno.test("a lost node names the files that had data below it, and blames no free count", () => {
  const devices = cloned(original);
  const media = mediaOf(devices);
  const holds = (e) => e.obj_id === id("/a/big") && e.rec_type === RecordType.DATA;
  media.zero([...nodesOf(media)].find((n) => n.isLeaf && n.elements.some(holds)).address, 4096);
  const { problems } = checkDevices(devices);
  assert.ok(problems.some(({ kind, path }) => kind === "node" && path === "/a/big"));
  assert.deepEqual(problems.filter(({ kind }) => ["blockmap", "counter"].includes(kind)), []);
});

Deno.test("a sector that cannot be read fails its file alone", () => {
  const bad = mediaOf(original).header.vol_buf_beg + findRecord(original, bigAt(MiB)).address;
  class Failing extends ForwardingDevice {
    read(offset, into) {
      if (offset <= bad && bad < offset + into.length) throw new DeviceError("bad sector");
      super.read(offset, into);
    }
  }
  const { problems } = checkDevices([new Failing(original[0])]);
  assert.deepEqual(problems.map(({ kind, path }) => [kind, path]), [["unreadable", "/a/big"]]);
});

Deno.test("check survives any bytes behind good CRCs", () => {
  const base = new SparseDevice(64 * MiB);
  const volume = createHammer([base]);
  const work = new Workload(volume.mount(), 3, { maxSize: 20_000 });
  for (let i = 0; i < 3; i++) work.run(60), volume.commit();
  const nodes = [...nodesOf(mediaOf(base))].length;
  let damaged = 0;
  const rounds = SOAK ? 20_000 : 60;
  for (let seed = 0; seed < rounds; seed++) {
    const [random, device] = [seeded(seed), base.clone()];
    const scramble = (bytes) => {
      for (let i = 1 + random.int(6); i > 0; i--) {
        const at = random.int(bytes.length);
        bytes.fill(
          random.pick([0, 1, 0x7f, 0x80, 0xff, random.int(256)]),
          at,
          at + random.pick([1, 1, 8]),
        );
      }
    };
    let skip = random.int(seed % 4 === 1 ? 200 : nodes);
    if (seed % 4 === 0) {
      editHeader(device, (header) => scramble(header.page.bytes.subarray(8, 920)));
    } else if (seed % 4 === 1) editRecord(device, () => skip-- === 0, (r) => scramble(r.data));
    else {editNode(device, ({ node }) =>
        skip-- === 0 && !scramble(node.slice(0, 64 + 64 * node.count)));}
    try {
      if (!checkDevices([device]).clean) damaged++;
    } catch (error) {
      assert.ok(error instanceof HammerfsError && seed % 4 === 0, `seed ${seed}: ${error.stack}`);
    }
  }
  assert.ok(damaged > rounds / 2);
});
