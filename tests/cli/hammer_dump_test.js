/** show, blockmap, checkmap, show-undo and the name keys, alone and beside DragonFly's own. */
import assert from "node:assert/strict";
import { NodeType, RecordType } from "../../core/hammer/ondisk/layout.ts";
import { MiB } from "../../core/base/size.ts";
import { cloned, makeImage } from "../core/hammer/check_image.js";
import {
  editLayer2,
  editNode,
  findRecord,
  flip,
  layersAt,
  mediaOf,
  nodesOf,
} from "../core/hammer/surgery.js";
import { saveDevice } from "../support/hammer_judges.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { peer, peers } from "../support/peers.js";
import { withTemp } from "../support/temp.js";

const SOAK = Boolean(Deno.env.get("HAMMERFS_SOAK"));
const { devices: original, ids } = makeImage();
const DUMPS = ["show", "blockmap", "checkmap", "show-undo"];

function withSaved(devices, body) {
  return withTemp((dir) => body(devices.map((one, i) => saveDevice(one, `${dir}/${i}`)).join(":")));
}

function damaged(plant) {
  const devices = cloned(original);
  plant(devices);
  return devices;
}

const root = (change) => (devices) => editNode(devices, (found) => (change(found), true));
const isData = ({ record }) => record.rec_type === RecordType.DATA;

/** How to damage it, the dump that must notice, its mark, and whether DragonFly's output is ours. */
const DAMAGE = [
  [(d) => flip(d, findRecord(d, isData).address), "show", / error=BX /, true],
  [(d) => flip(d, [...nodesOf(mediaOf(d))][1].address + 30), "show", /^B {4}NODE /m, true],
  [(d) => flip(d, [...nodesOf(mediaOf(d))][1].address + 30), "checkmap", /^1 bad nodes$/m, true],
  [root(({ elements }) => elements[1].create_tid++), "show", /^B-L---- ELM {2}0 R/m, true],
  [root(({ elements }) => elements[1].mirror_tid = 1n), "show", /^BM {3}NODE /m, true],
  [root(({ elements }) => elements[1].btype = NodeType.RECORD), "show", /^B---T-- /m, true],
  [root((n) => n.elements[1].subtree_offset = n.offset), "show", /^BR {3}NODE .*LOOP/m, false],
  [(d) => editLayer2(d, 32 * MiB, (e) => e.bytes_free -= 16), "checkmap", /^BM\tblock=/m, true],
  [(d) => flip(d, layersAt(d, 32 * MiB).second() + 1), "blockmap", /^B {7}4000000002/m, false],
  [(d) => flip(d, 20 * MiB + 100), "show-undo", /^3000000000400000 DUMMY/m, true],
];

Deno.test("the dumps find a sound file system sound, as text and as JSON", () =>
  withSaved(original, async (image) => {
    const records = [...nodesOf(mediaOf(original))].flatMap((n) => n.isLeaf ? n.elements : []);
    const show = await succeeds("hammer", "-f", image, "show");
    assert.equal(show.match(/^G------ ELM +\d+ R /gm).length, records.length);
    assert.match(show, /dir-entry objid=\w+ lo=00000000 name="again"/);
    assert.doesNotMatch(
      await succeeds("hammer", "-f", image, "show", "none", "obfuscate"),
      /again/,
    );
    assert.doesNotMatch(await succeeds("hammer", "-qq", "-f", image, "show"), /dir-entry/);
    assert.equal(await succeeds("hammer", "-C", "1m:1", "-f", image, "show"), show);
    const key = `2:${ids["/a/small"].toString(16)}`;
    const found = await succeeds("hammer", "-f", image, "show", key, "filter");
    assert.equal(found.match(/^ {5}NODE/gm).length, 2);
    for (const dump of DUMPS) {
      const rows = JSON.parse(await succeeds("hammer", "-v", "-f", image, dump, "--json"));
      const [{ kind, label }, { kind: last, zones, ...counts }] = [rows[0], rows.at(-1)];
      assert.deepEqual([kind, label, last, zones.length], ["header", "DATA", "totals", 16]);
      assert.ok(rows.length > 8 && Object.values(counts).every((count) => count === 0));
    }
    await fails(["hammer", "show"], /needs -f/);
    await fails(["hammer", "-f", image, "show", "1:xyz"], /in hexadecimal/);
    await fails(["hammer", "-f", image, "show", "none", "loud"], /no mode 'loud'/);
  }));

Deno.test("damage is marked, makes the exit status 1, and reads as DragonFly prints it", async () => {
  for (const [plant, dump, mark, isSame] of DAMAGE) {
    await withSaved(damaged(plant), async (image) => {
      const { code, stdout } = await inline(["hammer", "-f", image, dump]);
      assert.ok(code === 1 && mark.test(stdout), `${dump} ${mark}: ${code}`);
      if (peers && isSame) {
        assertSameLines(stdout, peer("hammer", ["-f", image, dump]).stdout, mark);
      }
    });
  }
});

function assertSameLines(ours, theirs, context) {
  if (ours === theirs) return;
  const [a, b] = [ours.split("\n"), theirs.split("\n")];
  const at = a.findIndex((line, i) => line !== b[i]);
  assert.fail(`${context}, line ${at + 1}:\nours:   ${a[at]}\ntheirs: ${b[at]}`);
}

async function compare(image, line) {
  const args = ["-f", image, ...line.split(" ")];
  const [ours, theirs] = [await succeeds("hammer", ...args), peer("hammer", args).stdout];
  assertSameLines(ours, theirs, line);
}

Deno.test("the dumps print what DragonFly's do", { ignore: !peers }, async () => {
  const object = ids["/a/big"].toString(16);
  const searches = [
    "1",
    "1:1",
    `2:${object}:10`,
    `2:${object}:10:8000`,
    `1:${object}:1:0:100000001`,
  ]
    .flatMap((key) => ["", " filter", " nofilter,indent"].map((mode) => `show ${key}${mode}`));
  const levels = ["-q", "-qq", "-v", "-vvv", "-vvvv"].map((flags) => `${flags} show`);
  await withSaved(original, async (image) => {
    for (const line of [...searches, ...levels, "show none obfuscate"]) await compare(image, line);
  });
  for (const version of SOAK ? [1, 2, 3, 4, 5, 6, 7] : [3, 7]) {
    const layouts = [[64 * MiB], [64 * MiB, 32 * MiB, 40 * MiB]];
    for (const sizes of SOAK ? layouts : [layouts[Number(version === 7)]]) {
      await withSaved(makeImage({ version, sizes, files: 40 }).devices, async (image) => {
        for (const dump of DUMPS) {
          for (const line of SOAK ? [dump, `-v ${dump}`] : [`-v ${dump}`]) {
            await compare(image, line);
          }
        }
      });
    }
  }
});

Deno.test("newfs_hammer prints DragonFly's summary, and the dumps read its image", {
  ignore: !peers,
}, () =>
  withTemp(async (dir) => {
    const args = ["-f", "-L", "x", "-u", "16m", "-b", "1m", `${dir}/a`, `${dir}/b`];
    const ours = (await inline(["newfs_hammer", "-s", "200m", ...args])).stdout;
    const theirs = peer("newfs_hammer", args).stdout.replace(/^initiali.*\n/gm, "");
    assert.equal(ours.split("fsid:")[0], theirs.split("fsid:")[0]);
    for (const dump of DUMPS) await compare(`${dir}/a:${dir}/b`, `-v ${dump}`);
    assert.deepEqual(
      JSON.parse(await succeeds("check", "--json", `${dir}/a:${dir}/b`)).problems,
      [],
    );
  }));

Deno.test("name keys are DragonFly's", async () => {
  // As a DragonFly kernel stored it for /test, less the low word that tells collisions apart.
  assert.equal(await succeeds("hammer", "namekey", "test"), "0x587f7e0c00000000\n");
  assert.equal(await succeeds("hammer", "namekey32", "test"), "0x587f7e0c\n");
  const names = ["a", "ab", "abc", "abcde", "abcdef", "a.tar-gz~", "größe", "x".repeat(255)];
  for (const name of peers ? names : []) {
    for (const key of ["namekey1", "namekey2", "namekey32"]) {
      assert.equal(await succeeds("hammer", key, name), peer("hammer", [key, name]).stdout);
    }
  }
});
