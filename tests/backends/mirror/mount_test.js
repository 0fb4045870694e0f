/** Mirrors whose ends are mounts that programs are using. */
import assert from "node:assert/strict";
import { mountTest } from "../fuse/support.js";
import { alongside, assertImagesAgree, makeImage, until } from "./images.js";
import { SOAK } from "./support.js";

mountTest("mirror-stream runs between two mounts that are being written to", async (site) => {
  const { top } = site;
  const [master, slave] = [makeImage(`${top}/a.img`, "home"), makeImage(`${top}/b.img`)];
  const servers = [];
  for (const name of ["a", "b"]) {
    Deno.mkdirSync(`${top}/${name}`);
    servers.push(await site.mount("rw", `${top}/${name}.img`, `${top}/${name}`));
  }
  const args = [
    "hammer",
    "-y",
    "-i",
    "0",
    "mirror-stream",
    `${top}/a/pfs/home`,
    `${top}/b/pfs/home`,
  ];
  const agree = async () => (await site.attempt("diff -r a/pfs/home/ b/pfs/home/")).code === 0;
  const { stderr } = await alongside(args, {}, async () => {
    await until("the slave is there", agree);
    await site.sh(`for i in $(seq 40); do
      head -c $((i * 9000)) /dev/urandom > a/pfs/home/f$((i % 7)); echo $i > b/own$i; sleep 0.02
    done; rm a/pfs/home/f0; hammerfs hammer snap a/pfs/home last; echo after > a/pfs/home/f1`);
    await until("the slave has caught up", agree);
  });
  assert.equal(stderr, "");

  const forced = (path) =>
    `SSH_ORIGINAL_COMMAND="hammer mirror-read ${path}" hammerfs hammer ssh-remote mirror-read a/pfs`;
  await site.sh(`ln -s @@PFS00000 a/pfs/home/planted; ${forced("a/pfs/home")} > stream`);
  for (const path of ["a/pfs/home/planted", ...SOAK ? ["a/pfs"] : []]) {
    await site.refused(forced(path), /allowed/);
  }
  await site.sh(`hammerfs hammer mirror-write b/pfs/home < stream; test -L b/pfs/home/planted
    umount a b || { fusermount3 -u a; fusermount3 -u b; }`);
  for (const { ended } of servers) assert.deepEqual(await ended, { code: 0, stderr: "" });
  assertImagesAgree(slave, master);
});
