/** Decides which lines of the kernel's console fail a test. */

/** What the kernel prints when it mounts, uses and unmounts a sound file system. */
const ROUTINE = [
  /^$/,
  /^HAMMER\(.*\) recovery (check seqno=|range |nexto )/,
  /^HAMMER\(.*\) mounted clean, no recovery needed$/,
  /^hammer2_mount(: (root )?'.*'|: dev=".*" label=".*" rdonly=\d| hmp=\w+ pmp=\w+)$/,
  /^hammer2: using volume header #\d$/,
  /^hammer2 mount ".*": +no recovery needed$/,
  /^(ADD|SNAPSHOT) LOCAL PFS \(IOCTL\): /,
  /^FOUND PFS .* CLINDEX \d+$/,
  // Every unmount prints the two root chains. A chain left below them would be indented.
  /^hammer2_unmount\([AB]\): devvp /,
  /^[vf]-chain 0x\w+\.25[45] 0+\/0 mir=\w+$/,
  /^ {6}\[\w{8}\] \(\?\) refs=\d+$/,
  // The kernel leaks this memory on an image from its own newfs_hammer2 too.
  /^malloc_uninit: \d+ bytes of 'HAMMER2-chains' still allocated/,
  // A bulkfree pass. Its ERR counts are live blocks that the freemap called free.
  /^hammer2: (bulkfree buf=|pass )/,
  /^hammer2_bulkfree(: Scanning | - range )/,
  /^ chains \d+ +inodes \d+ +dirents /,
  /^bulkfree (lastdrop \d+ \d+|pass statistics \(100\.00% storage processed\):)$/,
  /^ {4}(transition->\w+|staged->allocated|~2MB segs cleaned|linear adjusts|dedup factor) +\d+$/,
  /^ {4}ERR\(0[01]\)->allocated 0$/,
];

/** What it also prints when it mounts a file system after a crash. Pass this as `expect`. */
export const RECOVERY = [
  /^HAMMER\(.*\) recovery (undo|redo) +\w+-\w+ \(\d+ bytes\)/,
  /^HAMMER\(.*\) (Continuing recovery|recovery complete|End redo recovery)$/,
  /^HAMMER\(.*\) (Found REDO_SYNC|Ignoring extra REDO_SYNC) /,
  /^HAMMER\(.*\) (Find|Embedded) extended redo +\w+, \d+ extbytes$/,
  /^hammer2 mount ".*": +freemap recovery \w+-\w+$/,
];

const ALARM = /panic|assert|fatal|warning|critical|corrupt|\berror\b|\bfailed\b/i;

const matches = (line, patterns) => patterns.some((pattern) => pattern.test(line));

/**
 * Returns the lines that are neither routine nor expected. While a machine starts, its drivers and
 * rc scripts print what they like, so there only lines with an alarming word count.
 */
export function complaints(text, { expect = [], booting = false } = {}) {
  return text.split("\n").filter((line) =>
    !matches(line, ROUTINE) && !matches(line, expect) && (!booting || ALARM.test(line))
  );
}
