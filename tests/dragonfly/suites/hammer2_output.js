/** hammer2(8) and our `hammer2` print the same, and do the same, on an image that the kernel filled. */
import { added, assertAllCovered, compareTools, noted, older } from "../comparison.js";
import { guestTest } from "../guest.js";

const fill = `
  mkdir -p $FS/dir/below
  echo small > $FS/dir/small; jot 100000 > $FS/big; echo deep > $FS/dir/below/deep
  ln -s small $FS/dir/link
  jot 200000 > $FS/gone; sync; rm $FS/gone
  hammer2 setcomp zlib:7 $FS/dir/below
  hammer2 -s $FS pfs-create other
  hammer2 snapshot $FS kept
  echo INODE=$(stat -f %i $FS/dir/small)
  hammer2 -s $FS pfs-list
  for name in LOCAL DATA other kept; do hammer2 -s $FS pfs-fsid $name; done`;

const LIST = "hammer2 -s $FS pfs-list | sort -k 3";
const TREE = "cd $FS; find -s . -type f | xargs cksum";
const MODES = "cd $FS; hammer2 stat . big dir dir/small dir/below dir/below/deep";
const LINKS = "hammer2 -s $FS status";

// The guest's hammer2 is of July 2020. These are the changes that DragonFly has made since.
const SORTED = older(/Labels (on .*\n)((?:[A-Z].*\n)+)/, (_, title, rows) => {
  const name = (row) => row.split(" ").at(-1);
  const sorted = rows.match(/.*\n/g).sort((a, b) => name(a) < name(b) ? -1 : 1);
  return `Label ${title}${sorted.join("")}`;
});
const COLUMNS = [
  older("comp kaddr", "comp               check        quota"),
  older(/comp=(\S+) check=(\S+)/g, (_, comp, check) => `${comp.padEnd(18)} ${check.padEnd(12)}`),
];
const namedTypes = (type, pfsType) => [
  older(/^pfs_subtype = 0/m, "$& (NONE)"),
  older(/^type = \d/m, `$& (${type})`),
  older(/^pfs_type = \d/m, `$& (${pfsType})`),
  older(/(?<=^iparent = )\d+/m, (number) => `0x${Number(number).toString(16)}`),
];
const CONFIRMED = older(/^/, "hammer2: pfs_create(new): SUCCESS\n");

const FREED = added("it prints how much was freed", /^freed [1-9].* in 1 pass\n/m);
const CHAINS = /^ *([ai]-chain |\[\w{8}\] |p=0x|\})/;

const setting = (words) => ({ run: `hammer2 ${words} $FS/big $FS/dir`, effect: MODES });
const creating = (options) => ({
  run: `hammer2 -s$FS ${options}pfs-create new`,
  effect: LIST,
  rules: [CONFIRMED],
});
const CONNECT = "hammer2 -s$FS connect peer.example";

const cases = [
  { run: "hammer2 -s$FS pfs-list", rules: [SORTED] },
  { run: "hammer2 pfs-list $FS", rules: [SORTED] },
  { run: "hammer2 -s$FS pfs-clid other" },
  { run: "hammer2 -s$FS pfs-fsid kept" },
  { run: "hammer2 -s$FS pfs-clid missing", refused: /No such file/ },
  { run: "hammer2 stat $FS $FS/big $FS/dir $FS/dir/below $FS/dir/link", rules: COLUMNS },
  { run: "hammer2 stat $FS/missing", refused: /No such file/ },
  { run: "hammer2 printinode $FS/big", rules: namedTypes("FILE", "NONE") },
  { run: "hammer2 printinode $FS/dir/small", rules: namedTypes("FILE", "NONE") },
  { run: "hammer2 printinode $FS", rules: namedTypes("DIR", "MASTER") },
  { run: "hammer2 status $FS" },
  { run: "hammer2 hash a some.name" },
  { run: "hammer2 dhash a some.name" },
  {
    run: "hammer2 dumpchain $FS",
    console: [CHAINS],
    rules: [added("to stdout, not the kernel's to the console", /^i-chain .*\n.*\(DATA\)\n/)],
  },

  creating(""),
  creating("-tSLAVE -u11111111-2222-3333-4444-555555555555 "),
  creating("-tCACHE "),
  { run: "hammer2 -s$FS pfs-create other", refused: /already present/, effect: LIST },
  { run: "hammer2 -s$FS pfs-delete other", effect: LIST },
  { run: "hammer2 -s$FS pfs-delete kept other", effect: LIST },
  { run: "hammer2 -s$FS pfs-delete missing", refused: /not found|No such/, effect: LIST },
  { run: "hammer2 snapshot $FS new", effect: LIST },
  { run: "hammer2 snapshot $FS", effect: LIST },
  { run: "hammer2 snapshot $FS/dir", effect: LIST },
  { run: "hammer2 snapshot-debug $FS new", effect: LIST },
  {
    run: "hammer2 snapshot $FS kept 2>/dev/null || true",
    effect: "hammer2 -s $FS pfs-list | grep -c kept",
    rules: [
      noted(
        "already has is refused",
        /^created snapshot kept\n([^]*)2\n$/,
        (_, rest) => `${rest}1\n`,
      ),
    ],
  },
  { run: "hammer2 cleanup $FS", effect: TREE, rules: [FREED] },
  { run: "hammer2 bulkfree $FS", effect: TREE, rules: [FREED] },
  { run: "hammer2 emergency-mode-enable $FS", effect: TREE, console: [/mergency/] },
  { run: "hammer2 emergency-mode-disable $FS", effect: TREE, console: [/mergency/] },
  { run: CONNECT, effect: LINKS },
  { prepare: CONNECT, run: "hammer2 status $FS" },
  { prepare: CONNECT, run: "hammer2 -s$FS disconnect peer.example", effect: LINKS },
  { run: "hammer2 -s$FS disconnect peer.example", refused: /No such file/, effect: LINKS },
  ...["none", "autozero", "lz4", "zlib", "zlib:9", "2"].map((mode) => setting(`setcomp ${mode}`)),
  { ...setting("setcomp lz4:3"), refused: /level/i },
  ...["none", "disabled", "crc32", "sha192"].map((mode) => setting(`setcheck ${mode}`)),
  ...["-r setcomp zlib:6", "-r setcheck sha192"].map(setting),
  ...["clrcheck", "setcrc32", "setxxhash64", "setsha192"].map(setting),
  {
    run: "hammer2 destroy $FS/dir/small $FS/big",
    // The kernel forgets to store the change unless something else changes the directory too.
    real: "hammer2 destroy $FS/dir/small $FS/big; touch $FS/dir $FS",
    effect: TREE,
  },
  {
    run: "hammer2 -s$FS destroy-inum $INODE",
    effect: "ls $FS/dir; cat $FS/dir/small 2>&1 || true",
    console: [CHAINS],
    rules: [noted("It prints 'ok'", /(?<=\d )No such file or directory/, "ok")],
  },
];

const NOT_COMPARED = {
  "They read a device, not a mount.": ["show", "freemap", "volhdr", "info", "mountall"],
  "They are newer than the guest.": [
    ...["growfs", "volume-list", "recover", "recover-relaxed", "recover-file"],
  ],
  "DragonFly has no such directives.": ["pfs-sync", "pfs-demote", "pfs-promote"],
  "They need a network, not a mount.": ["service", "leaf", "shell", "debugspan"],
  "They handle keys, and need no mount.": ["rsainit", "rsaenc", "rsadec"],
};

Deno.test("each hammer2 directive is compared, or has a reason not to be", () =>
  assertAllCovered("hammer2", cases, NOT_COMPARED));

guestTest("hammer2 prints and does what hammer2(8) does", async (temp, t) => {
  const format = "newfs_hammer2 -V 1 -L DATA --size 1G";
  const routine = [/^volconf update \d+$/];
  await compareTools({ tool: "hammer2", type: "hammer2", format, fill, routine, cases }, temp, t);
});
