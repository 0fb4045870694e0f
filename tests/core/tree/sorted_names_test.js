import assert from "node:assert/strict";
import { compareNames } from "../../../core/fs/names.ts";
import { SortedNames } from "../../../core/tree/sorted_names.ts";
import { seeded } from "../../support/random.js";

Deno.test("names come back in order, however many runs they fill", () => {
  const random = seeded(1);
  for (const count of [0, 1, 16_383, 16_384, 16_385, 32_768, 90_000]) {
    const entries = new Map();
    while (entries.size < count) {
      const letters = Array.from(
        { length: 1 + random.int(9) },
        () => random.pick([..."a0!\x01é\udcff"]),
      );
      entries.set(letters.join(""), random.int(1000) + random.pick([0, 2 ** 52]));
    }
    const names = new SortedNames();
    for (const [name, ino] of entries) names.add(name, ino);
    assert.deepEqual([...names], [...entries].sort(([a], [b]) => compareNames(a, b)));
  }
});
