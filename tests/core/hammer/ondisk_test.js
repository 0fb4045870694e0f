import assert from "node:assert/strict";
import {
  compareElements,
  compareKeys,
  Key,
  ordinalOfElement,
} from "../../../core/hammer/ondisk/key.ts";
import { blank, Element } from "../../../core/hammer/ondisk/layout.ts";

const SIGNED = [-(1n << 63n), -1n, 1n << 31n, 1n << 32n];
/** Each field's values in ascending order, and the fields in the order in which they count. */
const FIELDS = {
  localization: [1, 0x8000_0002],
  obj_id: SIGNED,
  rec_type: [1, 0xffff],
  key: SIGNED,
  create_tid: [1n, 1n << 31n, 1n << 63n, 0n],
};

Deno.test("every form of a key sorts as DragonFly's kernel has it", () => {
  const sorted = Object.entries(FIELDS).reduce(
    (keys, [field, values]) => keys.flatMap((key) => values.map((v) => ({ ...key, [field]: v }))),
    [{}],
  ).map((fields) => Object.assign(blank(Element), fields));
  sorted.forEach((a, i) =>
    sorted.forEach((b, j) => {
      const orders = [
        Key.of(a).compare(b.page.view, 0),
        compareKeys(Key.of(a), Key.of(b)),
        compareElements(a.page.view, 0, b.page.view, 0),
        Number(ordinalOfElement(a) - ordinalOfElement(b)),
      ];
      assert.ok(orders.every((order) => Math.sign(order) === Math.sign(i - j)), `${i}, ${j}`);
    })
  );
});

/** What the files of a folder import from the format's other folders. */
function borrowed(folder) {
  const url = new URL(`../../../core/hammer/${folder}/`, import.meta.url);
  const found = [...Deno.readDirSync(url)].flatMap(({ name }) => [
    ...Deno.readTextFileSync(new URL(name, url)).matchAll(/\{([^{}]*)\} from "\.\.\/(\w[^"]*)"/g),
  ]);
  return found.filter(([, , path]) => !path.startsWith("ondisk/"))
    .map(([, names, path]) => `${path}: ${names.trim()}`);
}

Deno.test("the checker and the rescuer use the engine only to recover in memory", () => {
  assert.deepEqual(borrowed("ondisk"), []);
  assert.deepEqual(borrowed("check"), ["engine/recovery.ts: recoverInMemory"]);
  assert.deepEqual(borrowed("rescue"), ["engine/recovery.ts: recoverInMemory"]);
});
