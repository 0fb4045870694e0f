/**
 * Connects to a service as a client, and synchronizes a slave with a master that a service offers.
 */
import { LinkError } from "../../core/dmsg/errors.ts";
import { openSource, remoteMembers, syncFrom } from "../../core/dmsg/follow.ts";
import type { Link } from "../../core/dmsg/link.ts";
import { Router } from "../../core/dmsg/router.ts";
import { FsError, hasCode } from "../../core/fs/errors.ts";
import type * as api from "../../core/hammer2/api.ts";
import { committedState } from "../../core/hammer2/mirror/source.ts";
import { checkIsSlave, clusterOf, noLeftovers } from "../../core/hammer2/mirror/sync.ts";
import type { Hammer2Volume } from "../../core/hammer2/volume.ts";
import { type Address, parseAddress } from "./address.ts";
import { configDirectory } from "./config.ts";
import { addressesOf, type PeerOptions } from "./remote.ts";
import { connect, linkOver } from "./socket.ts";

/** How many runs in a row may fail without having read anything. */
const MAX_FAILURES = 5;
const MAX_RUNS = 1000;
const RETRY_MS = 500;

/** The options of `syncPfsFromPeer`. */
export interface PeerSyncOptions extends api.SyncOptions, PeerOptions {
  /** `HOST[:PORT]`. Default: the volume's cluster links, else the service on this machine. */
  address?: string;
}

/**
 * Resolves once the service has announced all that it knows of. `prepare` runs before the link
 * starts.
 */
export async function connectPeer(
  address: Address,
  config: string,
  prepare: (link: Link, router: Router) => void = () => {},
): Promise<{ link: Link; router: Router }> {
  const link = linkOver(await connect(address), address, config);
  const router = new Router("client", "");
  await new Promise<void>((resolve, reject) => {
    router.attach(link, () => link.ping(resolve));
    prepare(link, router);
    whenLost(link, reject);
    link.start();
  });
  return { link, router };
}

/** Calls `listener` when the link ends, with an error that names the peer. */
export function whenLost(link: Link, listener: (error: LinkError) => void): void {
  link.whenClosed(({ reason }) => listener(new LinkError(`${link.name}: ${reason}`)));
}

/**
 * Like `syncPfs`, from a master that a service offers. After a lost link it goes on where it was.
 */
export async function syncPfsFromPeer(
  slave: api.Hammer2Volume,
  name: string,
  options: PeerSyncOptions = {},
): Promise<api.SyncReport> {
  const volume = slave as Hammer2Volume;
  volume.commit();
  const state = committedState(volume.txn, name);
  checkIsSlave(name, state);
  const addresses = options.address ? [parseAddress(options.address)] : addressesOf(volume);
  const config = configDirectory(options.config);
  const leftovers = noLeftovers();
  let [hasRead, failures] = [false, 0];
  const onProgress = (bytes: number): void => {
    [hasRead, failures] = [true, 0];
    options.onProgress?.(bytes);
  };

  const runOnce = async (): Promise<api.SyncReport> => {
    const attempts = await Promise.allSettled(addresses.map((one) => connectPeer(one, config)));
    const peers = attempts.flatMap((one) => one.status === "fulfilled" ? [one.value] : []);
    try {
      if (peers.length === 0) throw (attempts[0] as PromiseRejectedResult).reason;
      const source = await openSource(
        state,
        remoteMembers(peers.flatMap((one) => one.router.routes())),
      );
      if (source) {
        return await syncFrom(volume, name, source, { ...options, onProgress }, leftovers);
      }
      const problem = `${peers[0].link.name} offers no master of ${clusterOf(state)}`;
      throw hasRead ? new LinkError(problem) : new FsError("ENOENT", problem);
    } finally {
      for (const { link } of peers) link.close();
    }
  };

  for (let runs = 1;; runs++) {
    try {
      return await runOnce();
    } catch (error) {
      const isTransient = hasCode(error, "EAGAIN") || (hasRead && error instanceof LinkError);
      if (!isTransient || ++failures >= MAX_FAILURES || runs >= MAX_RUNS) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS * failures));
    }
  }
}
