/**
 * The same administration, done by the library or by the kernel, on either format. A side of the
 * library acts at once. A side of the kernel adds to a script, and needs the image on /mnt.
 *
 * Snapshots are of the main PFS, whose name here is "DATA". On HAMMER every other PFS has a link of
 * its name in the root, and each snapshot has a link, since before version 3 nothing else keeps it.
 */
import { administer, finish } from "../../mod.ts";
import { resolvePath } from "../../core/fs/paths.ts";
import { listInGuest } from "./listing.js";
import { listPath } from "./tree_model.js";

export const MAIN = "DATA";

/** Before version 3, `cleanup` keeps what is linked from /snapshots. Later it would move that. */
export const linksFor = (version) => version < 3 ? "snapshots" : "links";

/**
 * Commands after which a snapshot of the HAMMER on /mnt is exact. The kernel's syncs leave out some
 * changes, which an unmount does not. It also gives a snapshot the TID of its last flush, and its
 * prune then removes what that flush made, so the last flush is of a file that nothing compares.
 */
export const SETTLE_HAMMER = `: >> /mnt/mark; umount /mnt; mount_hammer $DISK0 /mnt
  echo >> /mnt/mark`;

const ourHammer = (volume, version) => {
  const [admin, root, links] = [administer(volume), volume.mount(), linksFor(version)];
  const idOf = (pfs) => root.identify(resolvePath(root, `/${pfs}/`).ino).pfs;
  return {
    mount: (pfs) => pfs === MAIN ? root : volume.mount(`PFS${`${idOf(pfs)}`.padStart(5, "0")}`),
    createPfs: (pfs) => admin.createPfs({ link: `/${pfs}` }),
    deletePfs: (pfs) => finish(admin.destroyPfs(idOf(pfs), `/${pfs}`)),
    snapshot: (name) => admin.takeSnapshot(0, { link: `/${links}/${name}` }),
    deleteSnapshot(name) {
      const { ino: directory } = resolvePath(root, `/${links}`);
      const tid = tidOfLink(root, directory, name);
      root.unlink(directory, name);
      if (version >= 3) admin.removeSnapshot(0, tid);
    },
    listSnapshot(name) {
      const tid = tidOfLink(root, resolvePath(root, `/${links}`).ino, name);
      return listPath(root, `/@@0x${tid.toString(16).padStart(16, "0")}/work`);
    },
    upkeep: {
      prune: () => finish(admin.prune(0, { keep: admin.linkedSnapshots(`/${links}`) })),
      reblock: () => finish(admin.reblock("all")),
      rebalance: () => finish(admin.rebalance("all")),
      cleanup: () => finish(admin.cleanup(0, { force: true })),
      ...version >= 5 && { dedup: () => finish(admin.dedup(0)) },
    },
  };
};

/** The kernel's links start with its mount point, so only their ending means anything here. */
function tidOfLink(fs, directory, name) {
  return BigInt(fs.readlink(fs.lookup(directory, name).ino).match(/@@(0x\w{16})/)[1]);
}

const ourHammer2 = (volume) => ({
  mount: (pfs) => volume.mount(pfs),
  createPfs: (pfs) => volume.createPfs(pfs),
  deletePfs: (pfs) => volume.deletePfs(pfs),
  snapshot: (name) => volume.snapshot(MAIN, name),
  deleteSnapshot: (name) => volume.deletePfs(name),
  listSnapshot: (name) => listPath(volume.mount(name)),
  upkeep: { bulkfree: () => volume.cleanup() },
});

export function librarySide(volume, version) {
  const side = (volume.type === "hammer" ? ourHammer : ourHammer2)(volume, version);
  return {
    ...side,
    edit: (pfs, model, steps) => model.edit(side.mount(pfs), steps),
    list: (pfs) => listPath(side.mount(pfs)),
  };
}

const kernelHammer = (guest, script, version) => {
  const links = `/mnt/${linksFor(version)}`;
  const rootOf = (pfs) => pfs === MAIN ? "/mnt" : `/mnt/${pfs}`;
  return {
    edit: (pfs, model, steps) => model.editInScript(script, rootOf(pfs), steps),
    list: (pfs) => listInGuest(guest, `${rootOf(pfs)}/work`),
    createPfs: (pfs) => script.add(`hammer pfs-master /mnt/${pfs}`),
    // With -d it does not count down for five seconds first.
    deletePfs: (pfs) => script.add(`printf "y\\ny\\n" | hammer -d pfs-destroy /mnt/${pfs}`),
    snapshot: (name) => script.add(SETTLE_HAMMER, `hammer snapshot /mnt ${links}/${name}`),
    deleteSnapshot: (name) =>
      script.add(`${version < 3 ? "rm" : "hammer snaprm"} ${links}/${name}`),
    listSnapshot: (name) => listInGuest(guest, `${links}/${name}/work`),
    upkeep: {
      prune: () => script.add(`hammer prune ${links}`),
      reblock: () => script.add("hammer reblock /mnt"),
      rebalance: () => script.add("hammer rebalance /mnt"),
      cleanup: () =>
        script.add(
          "mount_tmpfs tmpfs /var",
          "mkdir /var/run",
          "hammer cleanup /mnt",
          "umount /var",
        ),
      ...version >= 5 && { dedup: () => script.add("hammer dedup /mnt") },
    },
  };
};

const kernelHammer2 = (guest, script) => {
  const mount = (pfs) => `mkdir -p other; mount_hammer2 $DISK0@${pfs} other`;
  const deletePfs = (pfs) => script.add(`hammer2 -s /mnt pfs-delete ${pfs}`);
  async function list(pfs) {
    if (pfs === MAIN) return await listInGuest(guest, "/mnt/work");
    await guest.run(mount(pfs));
    const listing = await listInGuest(guest, "other/work");
    await guest.run("umount other");
    return listing;
  }
  return {
    edit(pfs, model, steps) {
      if (pfs === MAIN) return model.editInScript(script, "/mnt", steps);
      model.editInScript(script.add(mount(pfs)), "other", steps);
      script.add("umount other");
    },
    list,
    createPfs: (pfs) => script.add(`hammer2 -s /mnt pfs-create ${pfs}`),
    deletePfs,
    snapshot: (name) => script.add(`hammer2 snapshot /mnt ${name}`),
    deleteSnapshot: deletePfs,
    listSnapshot: list,
    upkeep: { bulkfree: () => script.add("hammer2 bulkfree /mnt") },
  };
};

export function kernelSide(guest, script, { type, version }) {
  return (type === "hammer" ? kernelHammer : kernelHammer2)(guest, script, version);
}
