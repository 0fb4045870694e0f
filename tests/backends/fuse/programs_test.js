/** Ordinary programs on a mount. */
import assert from "node:assert/strict";
import { GiB } from "../../../core/base/size.ts";
import { onBothFormats, unmount } from "./support.js";

const SUITE = `${Deno.env.get("HAMMERFS_PEERS") ?? "/nowhere"}/pjdfstest`;
const TREE = "/usr/include/linux";

/** `fill` runs on one mount, and `verify` on the next, where the kernel has nothing cached. */
function survives(name, needs, fill, verify) {
  onBothFormats(name, async (site, type) => {
    site.format(type, 8 * GiB);
    for (const script of [fill, verify]) {
      const server = await site.mount();
      await site.sh(script);
      await unmount(site.mnt);
      assert.deepEqual(await server.ended, { code: 0, stderr: "" });
    }
    site.judge();
  }, needs);
}

const FIO = `fio --directory=mnt --size=32m --verify=crc32c --verify_fatal=1 \
  --verify_state_save=0 --minimal --rw=randwrite --fallocate=none $only \
  --name=small --bs=4k --name=odd --bs=37001 --size=${37001 * 800} --fsync=32 \
  --name=mapped --ioengine=mmap --bs=4k --name=direct --direct=1 --bs=64k`;
const ROWS = 2000;
const RSYNC = "rsync -aHS tree/ mnt/tree/";

survives(
  "fio, git, rsync and SQLite find their data whole",
  ["soak", "fio", "git", "rsync", "sqlite3", TREE],
  `${FIO}
  cp -a ${TREE} tree; cd tree
  git init -q; git add .; git -c user.name=t -c user.email=t@example.org commit -qm all
  echo linked > one; ln one two; ln -s one three; mkfifo pipe; truncate -s 9M holes
  find . -exec touch -hd @1700000000.123456 {} +; cd ..
  git clone -q --no-local tree mnt/clone; git -C mnt/clone gc -q
  ${RSYNC}
  for journal in delete wal; do
    { echo "pragma journal_mode=$journal; create table t(n integer primary key, b blob);"
      echo "create index i on t(b);"
      for n in $(seq ${ROWS}); do
        echo "begin; insert into t values($n, randomblob(900));"
        echo "update t set b = randomblob($n % 3000) where n = $n / 2; commit;"
      done; } | sqlite3 -bail mnt/$journal.db
  done`,
  `only=--verify_only; ${FIO}
  git -C mnt/clone fsck --full --strict; test -z "$(git -C mnt/clone status --porcelain)"
  ${RSYNC} --checksum --dry-run --itemize-changes --delete | diff /dev/null -
  test mnt/tree/one -ef mnt/tree/two
  for db in mnt/*.db; do
    test "$(sqlite3 $db 'pragma integrity_check; select count(*) from t' | xargs)" = "ok ${ROWS}"
  done`,
);

onBothFormats("pjdfstest passes", async (site, type) => {
  site.format(type);
  await site.mount();
  const { stdout } = await site.attempt(`cd mnt; prove -r ${SUITE}/tests 2>&1`);
  assert.match(stdout, /^Files=\d{3}, Tests=\d{4}/m);
  // Two cases make and remove a symlink whose target of 4,095 bytes would panic DragonFly's HAMMER.
  const failed = [...stdout.matchAll(/(\w+\/\d+\.t) +\(Wstat.*\n +Failed tests?: +(.*)/g)];
  const expected = type === "hammer" ? ["symlink/03.t 1-2"] : [];
  assert.deepEqual(failed.map(([, file, cases]) => `${file} ${cases}`), expected);
  assert.equal(stdout.match(/\(Wstat/g)?.length ?? 0, expected.length);
  assert.match(stdout, type === "hammer" ? /^Result: FAIL$/m : /^Result: PASS$/m);
  await unmount(site.mnt);
  site.judge();
}, ["soak", "root", "prove", `${SUITE}/pjdfstest`]);
