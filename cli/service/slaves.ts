/** The directives for slaves. */
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import type { SyncOptions, SyncReport } from "../../core/hammer2/api.ts";
import { PfsType } from "../../core/hammer2/ondisk/layout.ts";
import { committedState } from "../../core/hammer2/mirror/source.ts";
import {
  checkIsSlave,
  findSource,
  noLeftovers,
  syncSteps,
} from "../../core/hammer2/mirror/sync.ts";
import type { Hammer2Volume } from "../../core/hammer2/volume.ts";
import { formatSize } from "../../core/base/size.ts";
import type { Call } from "../framework/command.ts";
import { confirm, eachTarget, selected, Target } from "../hammer2/targets.ts";
import { type Images, withImages } from "../images.ts";
import { runSteps } from "../invocation.ts";
import { type Location, parseLocation } from "../location.ts";
import { printJson, progress, reportError } from "../framework/output.ts";
import { configOf } from "./options.ts";

/** How often a source may be cleaned up under a sync before it gives up. */
const MAX_TRIES = 20;

export function promote(call: Call): Promise<void> {
  const [name] = call.operands;
  return eachTarget(call, selected(call), "write", (target) => {
    target.volume().promotePfs(name, { force: call.has("force") });
    confirm(call, `hammer2: pfs_promote(${name}): SUCCESS`);
  });
}

export function demote(call: Call): Promise<void> {
  const [name] = call.operands;
  return eachTarget(call, selected(call), "write", (target) => {
    target.volume().demotePfs(name, { type: call.value("type") });
    confirm(call, `hammer2: pfs_demote(${name}): SUCCESS`);
  });
}

export async function sync(call: Call): Promise<void> {
  const texts = call.has("select") && call.operands.length < 2
    ? [call.value("select")!, ...call.operands]
    : selected(call, call.operands);
  const slave = parseLocation(texts[0]);
  const source = texts[1] === undefined ? undefined : parseLocation(texts[1]);
  if (source && call.has("connect")) throw new InputError("give a SOURCE or --connect, not both");
  const results: object[] = [];
  await withImages(call, [slave], async (images) => {
    const volume = volumeAt(images, slave);
    const names = slave.pfs !== undefined ? [slave.pfs] : volume.listPfs()
      .filter(({ type }) => type === "SLAVE" || type === "SOFT_SLAVE").map(({ name }) => name);
    if (names.length === 0) {
      throw new InputError(`${slave.text} has no slave; make one with 'pfs-create -u CLUSTER'`);
    }
    for (const name of names) {
      const show = progress(name);
      let done = 0;
      const onProgress = (bytes: number): void => show(done += bytes);
      const options = { force: call.has("force"), full: call.has("full"), onProgress };
      try {
        const report = source
          ? await fromImage(call, images, volume, name, source, options)
          : await fromAnywhere(call, volume, name, options);
        results.push({ name, ...report });
        if (!call.has("json")) tell(call, name, report);
      } catch (error) {
        reportError(error, slave.pfs === undefined ? `${slave.text}@${name}` : slave.text);
      }
    }
  });
  if (call.has("json")) printJson(results);
}

function volumeAt(images: Images, location: Location): Hammer2Volume {
  if (location.path !== "/") {
    throw new InputError(`${location.text}: only a whole PFS can be synchronized`);
  }
  return new Target(images, { ...location, pfs: undefined }).volume();
}

async function fromImage(
  call: Call,
  images: Images,
  volume: Hammer2Volume,
  name: string,
  source: Location,
  options: SyncOptions,
): Promise<SyncReport> {
  const leftovers = noLeftovers();
  const run = (opened: Images): Promise<SyncReport> => {
    const from = volumeAt(opened, source);
    return runSteps(syncSteps(volume, name, { ...options, from, source: source.pfs }, leftovers));
  };
  for (let tries = 1;; tries++) {
    try {
      return await (tries === 1 ? run(images) : withImages(call, [], run));
    } catch (error) {
      if (!hasCode(error, "EAGAIN") || tries === MAX_TRIES) throw error;
    }
  }
}

async function fromAnywhere(
  call: Call,
  volume: Hammer2Volume,
  name: string,
  options: SyncOptions,
): Promise<SyncReport> {
  const address = call.value("connect");
  if (address === undefined) {
    const state = committedState(volume.txn, name);
    checkIsSlave(name, state);
    const near = findSource(volume, state);
    const hasLinks = volume.links().length > 0;
    if (
      near !== undefined && (!hasLinks || volume.findPfs(near).inode.pfs_type === PfsType.MASTER)
    ) {
      return runSteps(syncSteps(volume, name, options));
    }
    if (!hasLinks) {
      throw new FsError("ENOENT", "its master is not here; give a SOURCE or --connect");
    }
  }
  const { syncPfsFromPeer } = await import("../../backends/cluster/peer.ts");
  return syncPfsFromPeer(volume, name, { ...options, address, config: configOf(call) });
}

function tell(call: Call, name: string, { changed, blocks, bytes, snapshot }: SyncReport): void {
  if (snapshot) confirm(call, `${name}: what it held is kept as the snapshot ${snapshot}`);
  const read = blocks > 0 ? `; read ${blocks} blocks, ${formatSize(bytes)}` : "";
  confirm(call, `${name}: ${changed || blocks > 0 ? "synchronized" : "already up to date"}${read}`);
}
