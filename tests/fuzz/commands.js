/**
 * What is run on damaged images, as [weight, command line]. IMG is the image, and all files are
 * written under out/. Commands that read a whole volume weigh less, since they take longer.
 */
const BOTH = {
  reading: [
    [3, "info --json IMG"],
    [3, "ls -lR IMG@DATA"],
    [2, "cat IMG@DATA/text IMG@DATA/etc/far IMG@DATA/etc/sub/deep/linked"],
    [4, "extract IMG@DATA out"],
    [2, "extract IMG@DATA --tar -"],
    [2, "cp -a IMG@DATA/. out"],
    [1, "fstyp -l IMG"],
  ],
  writing: [
    [2, "repair -y IMG"],
    [3, "rm -r IMG@DATA/etc IMG@DATA/many IMG@DATA/sparse IMG@DATA/text"],
    [2, "cp -a IMG@DATA/etc IMG@DATA/sparse IMG@DATA/text IMG@DATA/empty"],
    [2, "mv IMG@DATA/etc/sub IMG@DATA/noise IMG@DATA/many"],
    [2, "cp outside/canary IMG@DATA/text"],
    [1, "mkdir -p IMG@DATA/etc/sub/deep/a/b"],
    [1, "ln IMG@DATA/noise IMG@DATA/many/again"],
  ],
};

export const COMMANDS = {
  hammer2: {
    reading: [
      ...BOTH.reading,
      [10, "check IMG"],
      [2, "diff IMG@old IMG@DATA"],
      [2, "fsck_hammer2 -fv IMG"],
      [1, "fsck_hammer2 -p -c 1 IMG"],
      [2, "hammer2 show -v IMG"],
      [1, "hammer2 show --json IMG"],
      [1, "hammer2 freemap IMG"],
      [1, "hammer2 volhdr IMG"],
      [1, "hammer2 dumpchain IMG@DATA"],
      [1, "hammer2 stat IMG@DATA/text IMG@DATA"],
      [1, "hammer2 printinode IMG@DATA/etc"],
      [1, "hammer2 pfs-list IMG"],
      [1, "hammer2 status IMG"],
    ],
    writing: [
      ...BOTH.writing,
      [3, "hammer2 cleanup IMG"],
      [1, "hammer2 snapshot IMG@DATA new"],
      [1, "hammer2 -s IMG pfs-delete old"],
      [1, "hammer2 -s IMG pfs-create new"],
      [1, "hammer2 setcomp -r zlib IMG@DATA"],
      [1, "hammer2 destroy IMG@DATA/noise"],
      [1, "hammer2 growfs IMG"],
    ],
  },
  hammer: {
    reading: [
      ...BOTH.reading,
      [3, "check IMG"],
      [2, "diff IMG@old IMG@DATA"],
      [2, "hammer -f IMG show -v"],
      [1, "hammer -f IMG show --json"],
      [0.3, "hammer -f IMG blockmap"],
      [0.3, "hammer -f IMG checkmap"],
      [0.3, "hammer -f IMG show-undo"],
      [1, "hammer info IMG"],
      [1, "hammer history IMG@DATA/text"],
      [1, "undo -ad IMG@DATA/etc/motd"],
    ],
    writing: [
      ...BOTH.writing,
    ],
  },
};
