/** Mends PFS roots that are sound and yet stop DragonFly, each in one commit. */
import type { BlockDevice } from "../../device/device.ts";
import { BOOT_PFS } from "../ondisk/names.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { addPfs, editPfs, type Pfs, readPfsList } from "../engine/pfs.ts";
import { setContested } from "../mirror/lineage.ts";
import type { Transaction } from "../engine/transaction.ts";
import { begin } from "./rebuild.ts";

export function moveBootPfs(devices: readonly BlockDevice[]): void {
  changePfs(devices, BOOT_PFS, (txn, { chain }) => {
    txn.tree.remove(txn.editRoot(), chain.keyHigh, chain.keyLow);
    addPfs(txn, BOOT_PFS, chain);
  });
}

export function moveContestMark(devices: readonly BlockDevice[], name: string): void {
  changePfs(devices, name, (txn, pfs) => setContested(editPfs(txn, pfs)));
}

/** The freemap must be right. */
function changePfs(
  devices: readonly BlockDevice[],
  name: string,
  change: (txn: Transaction, pfs: Pfs) => void,
): void {
  const txn = begin(devices);
  txn.admit("rescue");
  const found = readPfsList(txn, txn.root).find((pfs) => pfs.name === name);
  if (!found) throw new CorruptionError(`the PFS ${name} can no longer be read`);
  change(txn, found);
  txn.commit();
}
