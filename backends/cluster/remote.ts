/** Opens other nodes' disks and PFSs as an ordinary `BlockDevice` or `FileSystem`. */
import type { BlockDevice } from "../../core/device/device.ts";
import { RemoteDisk, type RemoteDiskOptions } from "../../core/dmsg/remote_disk.ts";
import { RemoteFileSystem } from "../../core/dmsg/remote_fs.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import type { Hammer2FileSystem } from "../../core/hammer2/api.ts";
import { Hammer2Volume } from "../../core/hammer2/volume.ts";
import type { Volume } from "../../core/fs/volume.ts";
import {
  type Address,
  DEFAULT_HOST,
  linkAddress,
  parseAddress,
  parseRemoteDisk,
} from "./address.ts";
import { SocketDialer } from "./blocking_socket.ts";
import { configDirectory } from "./config.ts";

/** The options of every function that links to other nodes. */
export interface PeerOptions {
  /** The directory of keys. Default: HAMMERFS_CONFIG, else /etc/hammer2. */
  config?: string;
}

/**
 * Opens `xdisk://HOST[:PORT]/NAME`. Its calls block while the link is lost. Once its service has
 * restarted they fail, until it is opened again.
 */
export function openRemoteDisk(
  name: string,
  options: RemoteDiskOptions & PeerOptions = {},
): BlockDevice {
  const { address, label } = parseRemoteDisk(name);
  const dialer = new SocketDialer([address], configDirectory(options.config));
  return RemoteDisk.open(name, label, dialer, options);
}

/**
 * The services to ask for a volume's clusters: its cluster links, or else the one on this machine.
 */
export function addressesOf(volume: Hammer2Volume): Address[] {
  const links = volume.links().map(({ target }) => linkAddress(target));
  return links.length > 0 ? links : [parseAddress(DEFAULT_HOST)];
}

const remotes = new WeakMap<FileSystem, RemoteFileSystem>();

/**
 * Like `volume.mount`, but a DUMMY PFS gives the files of its cluster's master: the one in the same
 * volume, else, read-only, one that a service at the volume's cluster links offers. The link ends
 * with the volume.
 */
export function mountPfs(volume: Volume, name?: string, options: PeerOptions = {}): FileSystem {
  const fs = volume.mount(name);
  if (!(volume instanceof Hammer2Volume && (fs as Hammer2FileSystem).follows)) return fs;
  const all = volume.listPfs();
  const own = all.find((pfs) => pfs.name === fs.name);
  if (own?.type !== "DUMMY") return fs;
  const { clusterId } = own;
  const master = all.find((pfs) => pfs.clusterId === clusterId && pfs.type === "MASTER");
  if (master) return volume.mount(master.name);
  if (!remotes.has(fs)) {
    const dialer = new SocketDialer(addressesOf(volume), configDirectory(options.config));
    const remote = new RemoteFileSystem(fs.name, clusterId, dialer);
    volume.whenClosed(() => remote.close());
    remotes.set(fs, remote);
  }
  return remotes.get(fs)!;
}
