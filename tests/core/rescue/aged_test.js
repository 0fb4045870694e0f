/** A file system with a past leaves stale blocks all over. None may pass for the present. */
import assert from "node:assert/strict";
import { seeded } from "../../support/random.js";
import { Workload } from "../../support/workload.js";
import { FORMATS, mapOf, newImage, rescued, SOAK, truthOf, zeroed } from "./support.js";

const [IMAGES, TRIALS] = SOAK ? [20, 50] : [2, 12];

for (const type of FORMATS) {
  Deno.test(`${type}: whichever blocks of metadata are lost, what is called whole is right`, () => {
    for (let seed = 1; seed <= IMAGES; seed++) {
      const image = newImage(type, { noHistory: seed % 2 === 0 });
      const { fs, volume, device } = image;
      const workload = new Workload(fs, seed, { maxSize: 20_000 });
      for (let round = 0; round < 20; round++) {
        workload.run(40);
        volume.commit();
        if (round === 5) volume.snapshot("DATA", "early");
        if (round === 12 && seed % 3 === 0) volume.cleanup();
      }
      const [truth, map, random] = [truthOf(fs), mapOf(image), seeded(seed)];
      const genuine = new Set([...truth.values()].map(({ line }) => line));
      const metadata = [map.shared, map.shared, [...map.inodes.values()]];
      for (let trial = 0; trial < TRIALS; trial++) {
        const lost = Array.from(
          { length: 1 + random.int(3) },
          () => random.pick(random.pick(metadata)),
        );
        const { sink, report } = rescued(zeroed(device, lost));
        const context = `seed ${seed}, trial ${trial}`;
        const doubted = new Set(report.files.map(({ path }) => path));
        const wrong = sink.paths.filter((path) => {
          if (doubted.has(path) || path.startsWith("lost+found")) return false;
          // A directory that is in doubt may give a true file a name that it had before.
          const isFormerName = !truth.has(path) &&
            [...doubted].some((above) => above === "." || path.startsWith(`${above}/`));
          return isFormerName
            ? !genuine.has(sink.lineOf(path))
            : sink.lineOf(path) !== truth.get(path)?.line;
        });
        assert.deepEqual(wrong, [], context);
        const returned = new Set(sink.paths.map((path) => sink.lineOf(path)));
        const isSpared = (ino) =>
          !map.own.get(ino).some((own) => lost.some(({ offset }) => offset === own.offset));
        const missed = [...truth].filter(([, { ino, type, line }]) =>
          type !== "directory" && isSpared(ino) && !returned.has(line)
        );
        assert.deepEqual(missed, [], context);
      }
    }
  });
}
