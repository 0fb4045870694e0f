/**
 * Chooses the PFS that a slave is to copy, among the members of its cluster on this node and on
 * others, and brings the slave up to date with it once.
 */
import { equalBytes, Page } from "../codec/struct.ts";
import { CorruptionError, FsError } from "../fs/errors.ts";
import type { SyncOptions, SyncReport } from "../hammer2/api.ts";
import { matchesCheck } from "../hammer2/ondisk/block.ts";
import { Blockref, BlockType, Inode, PfsType } from "../hammer2/ondisk/layout.ts";
import type { Wanted } from "../hammer2/mirror/copy.ts";
import { isSlave, type PfsState } from "../hammer2/mirror/lineage.ts";
import { severalMasters } from "../hammer2/admin/roles.ts";
import { clusterOf, type Leftovers, newest, syncing } from "../hammer2/mirror/sync.ts";
import type { Hammer2Volume } from "../hammer2/volume.ts";
import { decodeUuid } from "../base/uuid.ts";
import type { Exchange } from "./exchange.ts";
import { Command, MAX_AUX_BYTES, Message, PeerType } from "./layout.ts";
import type { Route } from "./router.ts";

/** A member of a cluster, held at one commit. */
export interface OpenSource {
  name: string;
  state: PfsState;
  read(wanted: readonly Wanted[]): Promise<Uint8Array>;
  close(): void;
}

/** A master or slave that could be a source. */
export interface Member<Source extends OpenSource = OpenSource> {
  name: string;
  clusterId: string;
  fsId: string;
  pfsType: number;
  open(): Promise<Source>;
}

/** The PFSs that other nodes announce. */
export function remoteMembers(routes: readonly Route[]): Member[] {
  return routes.flatMap(({ span, exchange }) => {
    if (!exchange || span.peerType !== PeerType.HAMMER2) return [];
    const name = `${span.label} on ${span.host}`;
    return [{ ...span, name, open: () => openRemote(name, exchange) }];
  });
}

async function openRemote(name: string, span: Exchange): Promise<OpenSource> {
  const { exchange, answer } = await span.ask(new Message(Command.HM2_STATE), false);
  const page = new Page(new Uint8Array(answer.aux));
  const state = { ref: new Blockref(page), inode: new Inode(page, Blockref.SIZE) };
  const isWhole = page.bytes.length === Blockref.SIZE + Inode.SIZE &&
    state.ref.type === BlockType.inode &&
    matchesCheck(state.ref, page.bytes.subarray(Blockref.SIZE));
  if (isWhole) {
    return {
      name,
      state,
      read: (wanted) => fetch(exchange, wanted),
      close: () => exchange.close(),
    };
  }
  exchange.close();
  throw new CorruptionError(`${name} has sent a damaged root`);
}

/** Asks for all the blocks at once, in as many messages as their answers need. */
async function fetch(state: Exchange, wanted: readonly Wanted[]): Promise<Uint8Array> {
  const requests: { words: number[]; at: number; bytes: number }[] = [];
  let total = 0;
  for (const one of wanted) {
    const size = one.ref.blockBytes;
    if (requests.length === 0 || requests.at(-1)!.bytes + size > MAX_AUX_BYTES) {
      requests.push({ words: [], at: total, bytes: 0 });
    }
    const path: number[] = [];
    for (let step: Wanted | undefined = one; step; step = step.parent) path.unshift(step.index);
    requests.at(-1)!.words.push(path.length, ...path);
    requests.at(-1)!.bytes += size;
    total += size;
  }
  const blocks = new Uint8Array(total);
  await Promise.all(requests.map(async ({ words, at, bytes }) => {
    const paths = new Page(new Uint8Array(2 * words.length));
    words.forEach((word, i) => paths.view.setUint16(2 * i, word, true));
    const { answer } = await state.ask(new Message(Command.HM2_BLOCKS, paths.bytes));
    if (answer.aux.length !== bytes) throw new CorruptionError("the source sent the wrong amount");
    blocks.set(answer.aux, at);
  }));
  return blocks;
}

/** Opens the slave's master or, while that is away, the most up-to-date of the other slaves. */
export async function openSource<Source extends OpenSource>(
  slave: PfsState,
  members: readonly Member<Source>[],
): Promise<(Source & { isMaster: boolean }) | undefined> {
  const others = members.filter(({ clusterId, fsId }) =>
    clusterId === clusterOf(slave) && fsId !== decodeUuid(slave.inode.pfs_fsid)
  );
  const masters = others.filter(({ pfsType }) => pfsType === PfsType.MASTER);
  if (masters.some(({ fsId }) => fsId !== masters[0].fsId)) {
    throw severalMasters(masters.map(({ name }) => name));
  }
  const isMaster = masters.length > 0;
  const candidates = isMaster ? masters : others.filter(({ pfsType }) => isSlave(pfsType));
  const results = await Promise.allSettled(candidates.map((member) => member.open()));
  const opened = results.flatMap((result) => result.status === "fulfilled" ? [result.value] : []);
  let chosen: Source | undefined;
  try {
    const failed = results.find((result) => result.status === "rejected");
    if (failed && (isMaster || opened.length === 0)) throw failed.reason;
    const bytesOf = ({ state }: Source): Uint8Array => state.ref.slice(0, Blockref.SIZE);
    if (isMaster && opened.some((other) => !equalBytes(bytesOf(other), bytesOf(opened[0])))) {
      throw new FsError("EAGAIN", `there are copies of the master ${opened[0].name} that differ`);
    }
    chosen = isMaster ? opened[0] : newest(opened);
    return chosen && { ...chosen, isMaster };
  } finally {
    for (const source of opened) if (source !== chosen) source.close();
  }
}

/** Brings the slave `name` to the commit at which `source` is held. */
export async function syncFrom(
  volume: Hammer2Volume,
  name: string,
  source: OpenSource,
  options: SyncOptions,
  leftovers: Leftovers,
): Promise<SyncReport> {
  const run = syncing(volume, name, source.state, options, leftovers);
  try {
    for (let step = run.next();;) {
      if (step.done) return step.value;
      const bytes = await source.read(step.value);
      options.onProgress?.(bytes.length);
      step = run.next(bytes);
    }
  } finally {
    run.return(undefined as never);
  }
}
