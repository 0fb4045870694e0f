/** undo(1) and our `undo` print the same, and write the same, on an image that the kernel filled. */
import { added, compareTools, noted, varies } from "../comparison.js";
import { guestTest } from "../guest.js";

const fill = `
  commit() { sync; hammer synctid $FS; sleep 1; }
  mkdir $FS/dir
  jot 20 > $FS/dir/file; echo gone > $FS/dir/gone; echo old > $FS/dir/replaced; echo once > $FS/once
  echo T1=$(commit)
  jot 20 | sed s/7/seven/ > $FS/dir/file; rm $FS/dir/gone $FS/dir/replaced
  echo T2=$(commit)
  printf 'no line end' >> $FS/dir/file; echo new > $FS/dir/replaced
  echo T3=$(commit)`;

const FILE = "$FS/dir/file";
const WRITTEN = "cd $FS/dir; grep '' *.undo.*";

/** As of a past moment, the kernel gives a file's ctime as its mtime. */
const MTIMES = {
  ...varies(/(?<=^(---|\+\+\+) \S+@@\S+\t)2020-\S+ \S+/gm),
  note: "each version's own mtime",
};
/** undo(1) knows no time for a TID that was typed. */
const TIME_OF_TID = {
  ...varies(/(01-Jan-1970|04-Mar-2020) [\d:]{8}/),
  note: "shown with its version's time, not 1970",
};
const LAST_DELETION = added("-i also lists a final deletion", /^\t.* file-deleted\n/m);
const NO_DELETED_VERSION = noted("-a prints nothing for one", /\n>>> \S+ 0002 .*\n\n/, "");
const ONE_FILE_EACH = "-o writes a file for each version and each operand";

const onFile = (options, ...rules) => ({ run: `undo ${options} ${FILE}`, rules });
/** Shows the checksum of each file that -o wrote. */
const written = (words) =>
  `rm -f out*; undo ${words}; for f in out*; do echo $f $(cksum < $f); done`;

const cases = [
  ...["", "-v", "-i", "-a", "-t 0", "-t 2"].map((options) => onFile(options)),
  ...["-d", "-D", "-ad", "-aD", "-d -t 2 -t 1", "-D -t $T1"].map((one) => onFile(one, MTIMES)),
  onFile("-t $T1", TIME_OF_TID),
  onFile("-d -t $T1", TIME_OF_TID, MTIMES),
  onFile("-t $T1 -t $T2", TIME_OF_TID, MTIMES),
  { run: "undo $FS/dir/gone" },
  { run: "undo -i $FS/dir/gone", rules: [LAST_DELETION] },
  { run: "undo -a $FS/dir/gone" },
  { run: "undo -d $FS/dir/gone", rules: [MTIMES] },
  { run: "undo -i $FS/dir/replaced $FS/once $FS/dir" },
  { run: "undo -a $FS/dir/replaced", rules: [NO_DELETED_VERSION] },
  { run: "undo -d $FS/dir/replaced", rules: [MTIMES] },
  { run: "undo -ad $FS/dir/replaced", rules: [MTIMES] },
  { run: "undo -d -t $T1 $FS/dir", rules: [TIME_OF_TID, MTIMES] },
  { run: "undo $FS/once", refused: /No UNDO history/ },
  { run: "undo $FS/never", refused: /No UNDO history/ },
  { run: written(`-o out ${FILE}`) },
  { run: `undo -d -o out ${FILE}; cat out`, rules: [MTIMES] },
  // undo(1) writes every version to the one file, so only the last is left.
  {
    run: written(`-a -o out ${FILE}`),
    rules: [added(ONE_FILE_EACH, /^out\.000[12] .*\n|\.0003/gm)],
  },
  // Without -a, it does not fill in the template either.
  {
    run: written(`-o out-%s ${FILE} $FS/dir/gone`),
    rules: [added(ONE_FILE_EACH, /^out-file .*\n/m), noted(ONE_FILE_EACH, "%s", "gone")],
  },
  { run: `undo -u ${FILE}`, effect: WRITTEN },
  { run: `undo -a -u ${FILE}`, effect: WRITTEN },
];

guestTest("undo prints and writes what undo(1) does", async (temp, t) => {
  const format = "newfs_hammer -L TEST --size 2G";
  await compareTools({ tool: "undo", type: "hammer", format, fill, cases }, temp, t);
});
