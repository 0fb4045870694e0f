/** The directives for PFSs and snapshots. */
import { FsError } from "../../core/fs/errors.ts";
import { compareBytes } from "../../core/hammer2/inspect/verify.ts";
import type { PfsInfo } from "../../core/fs/volume.ts";
import type { Call, Handler } from "../framework/command.ts";
import { refuseIfMounted } from "../images.ts";
import { attempt, print, printJson } from "../framework/output.ts";
import { pfsLine } from "../framework/columns.ts";
import {
  confirm,
  eachTarget,
  report,
  selected,
  selectedOrMounted,
  type Target,
} from "./targets.ts";

const HEADING = `${"Type".padEnd(11)} ${"ClusterId (pfs_clid)".padEnd(36)} Label`;

function listOf(target: Target): { pfs: PfsInfo[] } {
  return { pfs: target.volume().listPfs().sort((a, b) => compareBytes(a.name, b.name)) };
}

export function list(call: Call): Promise<void> {
  const texts = selectedOrMounted(call);
  return report(call, texts, "read", listOf, ({ pfs }, text) => {
    return [`${HEADING} on ${text}`, ...pfs.map(pfsLine)];
  }, "");
}

export function info(call: Call): Promise<void> {
  return report(call, selectedOrMounted(call), "read", listOf, ({ pfs }, text) => {
    return [`${text}:`, ...[HEADING, ...pfs.map(pfsLine)].map((line) => `    ${line}`)];
  });
}

export const printClusterId: Handler = (call) => printId(call, "clusterId");
export const printFsId: Handler = (call) => printId(call, "fsId");

function printId(call: Call, id: "clusterId" | "fsId"): Promise<void> {
  const [name] = call.operands;
  return eachTarget(call, selected(call), "read", (target) => {
    const pfs = listOf(target).pfs.find((pfs) => pfs.name === name);
    if (!pfs) throw new FsError("ENOENT", `there is no PFS named '${name}'`);
    if (call.has("json")) printJson({ name, [id]: pfs[id] });
    else print(pfs[id]);
  });
}

export function create(call: Call): Promise<void> {
  const [name] = call.operands;
  return eachTarget(call, selected(call), "write", (target) => {
    target.volume().createPfs(name, { type: call.value("type"), clusterId: call.value("uuid") });
    confirm(call, `hammer2: pfs_create(${name}): SUCCESS`);
  });
}

export function remove(call: Call): Promise<void> {
  return eachTarget(call, selected(call), "write", (target) => {
    const volume = target.volume();
    for (const name of call.operands) {
      const remove = (): void => {
        const mounted = volume.mounted(name);
        if (mounted) refuseIfMounted(mounted);
        volume.deletePfs(name);
      };
      if (!attempt(target.text, remove)) continue;
      confirm(call, `hammer2: pfs_delete(${name}): SUCCESS`);
    }
  });
}

export const snapshot: Handler = (call) => takeSnapshot(call, true);
export const snapshotUnsynced: Handler = (call) => takeSnapshot(call, false);

function takeSnapshot(call: Call, sync: boolean): Promise<void> {
  const [, label] = call.operands;
  return report(
    call,
    selected(call, call.operands.slice(0, 1)),
    "write",
    (target) => ({ snapshot: target.volume().snapshot(target.file().fs.name, label, { sync }) }),
    ({ snapshot }) => [`created snapshot ${snapshot}`],
  );
}
