/** Running totals of the work done since a file system was opened, as `hammer stats` shows them. */
export class HammerCounters {
  /** Searches for one record as of a moment. */
  lookups = 0;
  /** Descents from the root of the B-Tree, for any purpose. */
  searches = 0;
  /** Records added to the B-Tree. */
  inserts = 0;
  /** Records taken out of the B-Tree. */
  deletes = 0;
  /** The elements that searches have compared a key with. */
  elements = 0;
  /** Full nodes that were split in two. */
  splits = 0;
  /** Steps from one element to its neighbour, at any depth. */
  iterations = 0;
  /** Those of the steps that were taken in the root node. */
  rootIterations = 0;
  /** The records that scans of a file or directory have yielded. */
  recordIterations = 0;
  /** Bytes read from files. */
  fileRead = 0;
  /** Bytes written to files. */
  fileWrite = 0;
  /** Bytes read from the devices. */
  diskRead = 0;
  /** Bytes written to the devices. */
  diskWrite = 0;
  /** Inodes written to the B-Tree. */
  inodeFlushes = 0;
  /** Transactions written to the devices. */
  commits = 0;
  /** Bytes of UNDO records. */
  undo = 0;
  /** Bytes of REDO records. */
  redo = 0;
}
