/** hammer(8) and our `hammer` print the same, and do the same, on an image that the kernel filled. */
import { added, assertAllCovered, compareTools, noted, varies } from "../comparison.js";
import { guestTest } from "../guest.js";

/**
 * The kernel gives a snapshot the TID of its last flush, and its prune then removes what that flush
 * made. So before each snapshot of PFS 0, `aside` flushes a change in another PFS.
 */
const fill = `
  commit() { sync; hammer synctid $FS; }
  aside() { : > $FS/bare/mark; commit; rm $FS/bare/mark; commit; }
  mkdir $FS/dir $FS/links $FS/many
  hammer pfs-master $FS/home label=home prune-min=1d/02:03:04
  hammer pfs-master $FS/bare
  shared=$(hammer pfs-status $FS/home | grep shared-uuid)
  hammer pfs-slave $FS/copy $shared
  hammer pfs-slave $FS/unfilled $shared label=unfilled snapshots=/links
  echo first > $FS/dir/file; echo gone > $FS/dir/gone; echo mine > $FS/home/file
  for i in $(jot 150); do echo $i > $FS/many/$i; done
  echo T1=$(commit)
  aside; hammer snap $FS/links/one 'the first'
  echo second >> $FS/dir/file; rm $FS/dir/gone $FS/many/*[1-7]; commit
  echo third > $FS/dir/file; jot 30000 > $FS/big; cp $FS/big $FS/many/twin; commit
  aside; hammer snap $FS/links/two
  hammer snapq $FS/home 'at home'
  echo fourth > $FS/dir/file; echo again >> $FS/home/file; commit
  hammer mirror-copy $FS/home $FS/copy
  printf 'snapshots 1d 60d\\nprune 1d 5m\\n' > config; hammer config $FS/home config
  echo SNAPSHOT=$(readlink $FS/links/one | sed 's/.*@@//')
  hammer info $FS; hammer pfs-status $FS; commit`;

const TREE = "cd $FS; find -s dir big many home/ -type f | xargs cksum | cksum; ls . links";
const PAST = `${TREE}; hammer snapls $FS $FS/home; hammer history $FS/dir/file $FS/home/file`;
const KEPT = `${PAST}; cat links/one/dir/* links/two/dir/*`;
const ALL_PFS = "hammer info $FS | grep -A9 ^PFS";
const CONFIG = "printf 'snapshots 2d 30d\\n# a remark\\nreblock 1d 5m\\n' > config";
const status = (name) => `readlink $FS/${name}; hammer pfs-status $FS/${name}`;
const mirrored = (name) => `${status(name)}; cat $FS/${name}/file; hammer snapls $FS/${name}`;

const because = (note, rule) => ({ ...rule, note });
const INFO = [
  because("sets aside for its buffers", varies(/(?<=^\t(Reserved|Free) ).*/gm)),
  noted("Snapshots are counted", /0(?= \(root PFS\))/g, "2"),
  noted("Snapshots are counted", /-$/gm, "0"),
];
const WORDS = because("in other words", varies(/(?<=description=|\tNORM\t).*/g));
const PROGRESS = noted("on stderr needs -v", /^(Prescan|Mirror-read) .*\n/gm, "");
const NO_CONFIG = noted("is not sent", /^Record .* rt=17 .*\n.*\n/m, "");
const NO_COMPLAINT = noted("draws no complaint", /^Mirror-dump: Did not get .*\n/m, "");
const PASSES = [
  noted("-v prints the number of passes", /^(B-Tree pass|simu-pass) .*\n/gm, ""),
  added("-v prints the number of passes", /^1 B-Tree passes\n/m),
];
const BALANCE = because("its counts are not the same", varies(/\d+(?= B-Tree nodes)/g));
const MOVED = because("still being filled is left alone", varies(/(?<=^ {4})\d+(?=\/[1-9])/gm));
const FROM_FIRST_KEY = noted("from the first key", /:000[12]$/m, ":0000");
const CLEANUP = [
  noted("one line for the PFS", /HAMMER UPGRADE.*\n\tCreating.*\n /, ""),
  noted("inside the file system, not on the host", /(?<=\/var\/hammer)\/\S+\/fs/g, ""),
  noted("the tasks' own messages", /^No snapshots found\n/m, ""),
];

/** Until its first flush after a mount, the kernel takes the present to be transaction 0. */
const flushed = (one) => ({
  ...one,
  real: `mkdir $FS/bare/new; sync; hammer synctid $FS > /dev/null; ${one.run}`,
});
const snapshotting = (words, link = "links", ...rules) =>
  flushed({
    run: `hammer ${words}`,
    effect: `hammer snapls $FS $FS/home; cd $FS; ls ${link}/`,
    rules,
  });
const upkeep = (words, ...rules) => ({ run: `hammer ${words}`, effect: PAST, rules });
const onPfs = (directive, name, words = "") => ({
  run: `hammer ${directive} $FS/${name} ${words}`,
  effect: status(name),
});
const dumped = (directive, reader, ...rules) => ({
  directive,
  run: `${reader} > stream; hammer mirror-dump < stream 2>/dev/null`,
  rules,
});
const overSsh = (pfs) =>
  `SSH_ORIGINAL_COMMAND="hammer mirror-read $FS/${pfs}" hammer ssh-remote mirror-read $FS/copy`;
/** Ends a command of hammer(8)'s that runs for ever, with its children, once `test` succeeds. */
const until = (test, command) =>
  `set -m; ${command} & set +m
  for i in $(jot 100); do sleep 0.2; ${test} && break; done; kill -- -$!; wait 2>/dev/null; sleep 1`;
/** The counters are those of a mount's server, so here our side needs FUSE. */
const counting = (directive) => ({
  run: `hammer ${directive} 0.001 | head -2`,
  ours: `mkdir -p mount; hammerfs mount_hammer -o ro $FS mount; trap 'hammerfs umount mount' EXIT
    hammer ${directive} --mount mount --count 1 0.001`,
  rules: [{ ...varies(/(?<!exit) +\d+/g), to: (cell) => "#".padStart(cell.length) }],
});

const cases = [
  { run: "hammer info $FS", rules: INFO },
  { run: "hammer info $FS/home $FS/dir", rules: INFO },
  { run: "hammer version $FS", rules: [WORDS] },
  { run: "hammer -q version $FS", rules: [WORDS] },
  { run: "hammer history $FS/dir/file $FS/dir $FS/home/file $FS/copy/file $FS/big" },
  { run: "hammer history@0 $FS/dir/file" },
  { run: "hammer -v history@0,8 $FS/dir/file" },
  { run: "hammer -v history@70000 $FS/big" },
  { run: "hammer -v history $FS/dir/file@2,5" },
  { run: "hammer history $FS/dir/file@@$T1" },
  { run: "hammer history $FS/dir/gone", refused: /No such file/ },
  { run: "hammer volume-list $FS" },
  { run: "hammer -v volume-list $FS" },
  { run: "hammer volume-blkdevs $FS" },
  { run: "hammer pfs-status $FS $FS/home $FS/bare $FS/copy $FS/unfilled $FS/dir $FS/home/file" },
  { run: "hammer pfs-status $FS/missing", refused: /No such file/ },
  { run: "hammer snapls $FS $FS/home $FS/bare $FS/copy $FS/dir" },
  { run: "hammer config $FS/home" },
  { run: "hammer config $FS", refused: /No configuration/i },
  { run: "hammer dedup-simulate $FS" },
  { run: "hammer -v dedup-simulate $FS", rules: PASSES },
  { run: "hammer dedup-simulate $FS/bare" },
  ...["bstats", "iostats", "stats"].map(counting),
  ...["1", "2", "32"].map((kind) => ({ run: `hammer namekey${kind} some.name` })),

  { run: "hammer mirror-read $FS/home 2>/dev/null | hammer mirror-dump header" },
  { run: "hammer mirror-read $FS/bare 2>/dev/null | hammer mirror-dump", rules: [NO_COMPLAINT] },
  dumped("mirror-read", "hammer mirror-read $FS/home", PROGRESS, NO_CONFIG),
  dumped("mirror-read", "hammer mirror-read $FS/home $T1", PROGRESS, NO_CONFIG),
  {
    ...dumped("mirror-read-stream", "hammer -t2 mirror-read-stream $FS/copy 2>/dev/null"),
    real: `: > stream; ${
      until(
        "hammer mirror-dump < stream 2>/dev/null | grep -q Record",
        "hammer mirror-read-stream $FS/copy > stream 2>/dev/null",
      )
    }
      hammer mirror-dump < stream 2>/dev/null`,
  },
  dumped("ssh-remote", `${overSsh("copy")} 2>/dev/null`),
  { run: overSsh("bare"), refused: /restrict/i },

  flushed({ run: "hammer synctid $FS", effect: TREE }),
  flushed({ run: "hammer synctid $FS quick", effect: TREE }),
  onPfs("pfs-master", "new"),
  onPfs("pfs-master", "dir/new", "label=x prune-min=3d snapshots=/links"),
  { run: "hammer pfs-master $FS/home", refused: /exists/, effect: ALL_PFS },
  onPfs("pfs-slave", "new"),
  onPfs("pfs-update", "home", "label=other prune-min=10:20 snapshots=/links"),
  onPfs("pfs-update", "unfilled", "snapshots-clear="),
  onPfs("pfs-update", "bare"),
  {
    run: "hammer pfs-upgrade $FS/copy",
    effect: `${mirrored("copy")}; touch $FS/copy/new`,
  },
  { ...onPfs("pfs-upgrade", "home"), refused: /already a master/ },
  {
    run: "hammer pfs-downgrade $FS/home",
    effect: mirrored("home"),
    // The slave ends at some moment after the master's last change.
    rules: [varies(/(?<=sync-end-tid=|^@@)0x(\w+|<new tid>)/gm)],
  },
  { ...onPfs("pfs-downgrade", "copy"), refused: /already a slave/ },
  { run: "hammer pfs-downgrade $FS", refused: /root PFS|PFS#0/, effect: "hammer pfs-status $FS" },
  { run: "echo n | hammer pfs-destroy $FS/home", refused: /No action/, effect: TREE },
  {
    run: "yes | hammer pfs-destroy $FS/home",
    effect: `ls $FS; ${ALL_PFS}; hammer pfs-master $FS/new`,
    rules: [
      noted("ends each question's line", /\[y\/n\] /g, "$&\n"),
      noted("counts down only on a terminal", / in 5 4 3 2 1.*/, ""),
    ],
  },

  snapshotting("snap $FS/dir/new 'a note'", "dir/new"),
  snapshotting(
    "snap $FS/home",
    "home/snap-*",
    noted("the root of its own PFS", /^bare\n[^]*/m, "file\n"),
  ),
  snapshotting("snaplo $FS/dir/new", "dir/new"),
  snapshotting("snapq $FS/dir note"),
  snapshotting("snapq $FS", "links", noted("a slash comes before the @@", "@@", "/@@")),
  snapshotting("snapshot $FS/links", "links/snap-*"),
  snapshotting("snapshot $FS/dir $FS/links/in-%Y 'a note'", "links/in-*"),
  snapshotting("snaprm $FS/links/one"),
  snapshotting("snaprm $FS $SNAPSHOT"),
  upkeep("prune $FS/links", noted("names the operand", /(?<=^Prune \S+\/fs)\//gm, "/links/")),
  { run: "hammer prune $FS/dir", effect: KEPT },
  upkeep("prune-everything $FS"),
  upkeep("prune-everything $FS/home"),
  { run: `${CONFIG}; hammer config $FS config`, effect: "hammer config $FS" },
  { run: "EDITOR=true hammer viconfig $FS/home", effect: "hammer config $FS/home" },
  // hammer(8) tells an edit by the file's time, which it has to the second.
  {
    run: `${CONFIG}; EDITOR='sleep 1; cp config' hammer viconfig $FS/home`,
    effect: "hammer config $FS/home",
  },
  flushed({
    run: "hammer cleanup $FS/bare",
    // One comment in DragonFly's default configuration has a tab among its spaces.
    effect: "hammer config $FS/bare | tr -s '\\t' ' '; hammer snapls $FS/bare",
    rules: [...CLEANUP, noted("without dots", /(?<=run)\.+/g, "")],
  }),
  flushed({
    run: "hammer cleanup $FS/home; hammer cleanup $FS/home $FS/home",
    effect: "hammer snapls $FS/home; hammer history $FS/home/file",
    rules: CLEANUP,
  }),
  { run: "hammer abort-cleanup" },
  upkeep("rebalance $FS", BALANCE),
  upkeep("rebalance $FS/home 60", BALANCE),
  upkeep("reblock $FS", MOVED),
  upkeep("reblock $FS 80"),
  upkeep("reblock-btree $FS", MOVED),
  upkeep("reblock-inodes $FS", MOVED, FROM_FIRST_KEY),
  upkeep("reblock-data $FS", MOVED, FROM_FIRST_KEY),
  upkeep(
    "reblock-dirs $FS",
    because("also finds the entries", varies(/\d+\/\d+(?= data)/g)),
    FROM_FIRST_KEY,
  ),
  { run: "hammer dedup $FS", effect: `${PAST}; hammer dedup $FS` },

  {
    run: "hammer mirror-copy $FS/home $FS/unfilled",
    effect: mirrored("unfilled"),
    rules: [PROGRESS],
  },
  {
    run: "hammer mirror-copy $FS/bare $FS/unfilled",
    refused: /shared.uuid/,
    effect: status("unfilled"),
  },
  {
    run: "hammer -y mirror-copy $FS/home $FS/new",
    effect: mirrored("new"),
    rules: [PROGRESS, noted("on stderr needs -v", /^PFS slave [^]*?<pfs>\n/m, "")],
  },
  {
    run:
      "hammer mirror-read $FS/home > stream 2>/dev/null; hammer mirror-write $FS/unfilled < stream",
    effect: mirrored("unfilled"),
  },
  {
    run: "hammer -t2 mirror-stream $FS/home $FS/unfilled",
    real: until("test -f $FS/unfilled/file", "hammer mirror-stream $FS/home $FS/unfilled"),
    rules: [PROGRESS],
    effect: mirrored("unfilled"),
  },

  { run: "hammer version-upgrade $FS 7", effect: "hammer -q version $FS" },
  {
    run: "hammer version-upgrade $FS 3",
    refused: /Invalid|downgrade/i,
    effect: "hammer -q version $FS",
  },
  {
    run: "hammer volume-add $SPARE $FS",
    volumes: [1, 2],
    effect: `hammer info $FS | grep -v '%\\|Total size'; ${TREE}`,
    rules: [noted("as small as they can be", /(?<=Total +)493/, "495")],
  },
  {
    prepare: "hammer volume-add $SPARE $FS",
    run: "hammer volume-del $SPARE $FS",
    ours: "hammer volume-del $SPARE $FS:$SPARE",
    volumes: [2, 1],
    effect: `hammer info $FS; ${TREE}`,
  },
];

const NOT_COMPARED = {
  "They read a device, not a mount.": [
    ...["show", "show-undo", "blockmap", "checkmap", "recover", "strip"],
  ],
  "DragonFly has dropped them, or never had them.": ["expand", "now", "stamp", "migrate"],
};

Deno.test("each hammer directive is compared, or has a reason not to be", () =>
  assertAllCovered("hammer", cases, NOT_COMPARED));

guestTest("hammer prints and does what hammer(8) does", async (temp, t) => {
  const format = "newfs_hammer -L TEST -V 6 --size 2G";
  const routine = [
    /^HAMMER\(TEST\) ((Initialize|Free) freemap volume 1|big-blocks total=\d+ empty=\d+)$/,
    /^HAMMER\(TEST\) \S+ is already empty$/,
  ];
  await compareTools({ tool: "hammer", type: "hammer", format, fill, routine, cases }, temp, t);
});
