/** The ends of a mirror that run in this process: in an image, or in the mount that it serves. */
import { host, system } from "../host/host.ts";
import { closing, type HostFile, writeFully } from "../host/system.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { createPfs } from "../../core/hammer/admin/pfs_life.ts";
import type { Inodes } from "../../core/hammer/engine/inodes.ts";
import { hex64, type PfsData } from "../../core/hammer/ondisk/layout.ts";
import { refreshed, type Source, type Target } from "../../core/hammer/mirror/ends.ts";
import type { Clock, Link } from "../../core/hammer/mirror/link.ts";
import { type ReceiveOptions, Receiver } from "../../core/hammer/mirror/receive.ts";
import { Sender, type SendEvents, type SendOptions } from "../../core/hammer/mirror/send.ts";
import { SharedReader } from "../../core/hammer/mirror/shared.ts";
import { getPfs, type Pfs } from "../../core/hammer/engine/pfs.ts";
import { parseSuffix } from "../../core/fs/suffix.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import { decodeName, encodeName, escapeName } from "../../core/fs/names.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import type { Volume } from "../../core/fs/volume.ts";
import type { Call } from "../../cli/framework/command.ts";
import { openDevices } from "../../cli/devices.ts";
import { hammerAt } from "../../cli/hammer/past.ts";
import { pfsAt, placeAt } from "../../cli/hammer/targets.ts";
import { Images, withImages } from "../../cli/images.ts";
import { invocation } from "../../cli/invocation.ts";
import { about, clearProgress } from "../../cli/framework/output.ts";
import type { Confined } from "./confine.ts";
import type { Status } from "./status.ts";

const LOCK_WAIT_MS = 5000;
const LOCK_POLL_MS = 50;

export async function sendFrom(
  call: Call,
  at: Confined,
  link: Link,
  clock: Clock,
  status: Status,
  options: SendOptions & SendEvents & { twoWay: boolean },
): Promise<void> {
  const source = new LocalPfs(call, at, clock);
  try {
    const isComplete = await new Sender(source, link, clock, {
      ...options,
      planned: (bytes) => status.expect(bytes),
      sending: (since, end) =>
        status.say(`Mirror-read: Mirror ${hex64(since + 1n).slice(2)} to ${hex64(end).slice(2)}`),
    }).run();
    if (isComplete) status.say(`Mirror-read ${source.name} succeeded`);
    else status.warn(`the time ran out before all of ${source.name} was sent`);
  } finally {
    source.release();
  }
}

/** Returns false if the source gave up in the middle of a batch. */
export function receiveInto(
  call: Call,
  at: Confined,
  link: Link,
  clock: Clock,
  status: Status,
  options: ReceiveOptions,
): Promise<boolean> {
  const target = new LocalPfs(call, at, clock);
  return new Receiver(target, link, clock, {
    ...options,
    reached(tid, since) {
      if (tid !== since) status.say(`Mirror-write: updated ${target.name} to ${hex64(tid)}`);
      return options.reached?.(tid, since);
    },
  }).run().finally(() => target.release());
}

/** A mount's server has no terminal, so the user's process asks for it. Returns whether it did. */
export function confirmInMount(call: Call, text: string): boolean {
  if (call.has("yes") || host.lstat(text.replace(/\/+$/, "") || "/")) return false;
  offerSlave(text);
  return true;
}

/** Throws unless the user wants it. Standard input may be the stream, so it asks the terminal. */
function offerSlave(name: string): void {
  const missing = `PFS slave ${name} does not exist`;
  const terminal = invocation().served ? undefined : openTerminal();
  if (!terminal) throw new InputError(`${missing}; give -y to create it`);
  clearProgress();
  const answer = closing(terminal, (file) => {
    const question = `${escapeName(missing)}.\nDo you want to create a new slave PFS? [y/n] `;
    writeFully(file, encodeName(question));
    const line = new Uint8Array(256);
    return decodeName(line, 0, file.read(line));
  });
  if (!/^y(es)?$/i.test(answer.trim())) throw new InputError(`${name} was not created`);
}

function openTerminal(): HostFile | undefined {
  try {
    return system().cwd.open("/dev/tty", { write: true });
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}

/** Resolves locations in a volume that was opened some other way. */
class Lent extends Images {
  readonly #volume: Volume;

  constructor(volume: Volume) {
    super({}, []);
    this.#volume = volume;
  }

  override volume(): Volume {
    return this.#volume;
  }
}

/** An image is read without a lock, and is open for writing only while a batch is applied. */
class LocalPfs implements Source, Target {
  readonly name: string;
  readonly #call: Call;
  readonly #at: Confined;
  readonly #clock: Clock;
  readonly #image: SharedReader | undefined;
  /** What the location named when it was first looked at. */
  #pfs: Pfs | undefined;

  constructor(call: Call, at: Confined, clock: Clock) {
    const { text, volumes, mountPoint } = at.location;
    this.name = text;
    this.#call = call;
    this.#at = at;
    this.#clock = clock;
    if (mountPoint === undefined) {
      this.#image = new SharedReader(() => openDevices(volumes, true), clock);
    }
  }

  async read<T>(action: (inodes: Inodes, pfs: Pfs) => T): Promise<T> {
    const [pfs, result] = await this.#look((volume) => {
      const pfs = this.#find(volume);
      return [pfs, action(volume.inodes, pfs)] as const;
    });
    this.#pfs = pfs;
    return result;
  }

  sync(): void {
    if (!this.#image) this.#mounted().commit();
  }

  release(): void {
    this.#image?.close();
  }

  async prepare({ shared_uuid }: PfsData): Promise<void> {
    this.release();
    if (this.#pfs || !await this.#look((volume) => this.#isMissing(volume))) return;
    if (!this.#call.has("yes")) offerSlave(this.name);
    const { location } = this.#at;
    await this.#change((volume) => {
      if (!this.#isMissing(volume)) return;
      const settings = { slave: true, sharedUuid: decodeUuid(shared_uuid) };
      if (this.#namesPfs) createPfs(volume.inodes, { ...settings, label: location.pfs });
      else createPfs(volume.inodes, settings, placeAt(new Lent(volume), location));
    });
  }

  write<T>(body: (inodes: Inodes, pfs: Pfs) => Promise<T>): Promise<T> {
    return this.#change((volume) => body(volume.inodes, this.#find(volume)));
  }

  /** As `IMAGE@NAME` does. */
  get #namesPfs(): boolean {
    const { pfs, path } = this.#at.location;
    return pfs !== undefined && /^\/+$/.test(path);
  }

  #isMissing(volume: HammerVolume): boolean {
    const { location } = this.#at;
    this.#at.check(volume);
    try {
      pfsAt(new Lent(volume), location);
      return false;
    } catch (error) {
      if (!hasCode(error, "ENOENT")) throw error;
      if (this.#namesPfs && !parseSuffix(`@@${location.pfs}`)) return true;
      const { fs, directory, name } = placeAt(new Lent(volume), location);
      if (name === "" || parseSuffix(name) || fs.lookup(directory, name)) throw error;
      return true;
    }
  }

  #find(volume: HammerVolume): Pfs {
    if (this.#pfs) return refreshed(volume.inodes, this.#pfs);
    this.#at.check(volume);
    return getPfs(volume.inodes, pfsAt(new Lent(volume), this.#at.location).pfs);
  }

  #mounted(): HammerVolume {
    return hammerAt(new Images({}, []), this.#at.location);
  }

  #look<T>(action: (volume: HammerVolume) => T): Promise<T> {
    const named = (volume: HammerVolume): T => about(this.name, () => action(volume));
    return this.#image?.read(named) ?? Promise.try(() => named(this.#mounted()));
  }

  async #change<T>(body: (volume: HammerVolume) => T | Promise<T>): Promise<T> {
    const { location } = this.#at;
    this.release();
    for (const end = performance.now() + LOCK_WAIT_MS;; await this.#clock.sleep(LOCK_POLL_MS)) {
      let isOpen = false;
      try {
        return await withImages(this.#call, [location], (images) => {
          const volume = hammerAt(images, location);
          isOpen = true;
          volume.inodes.txn.checkWritable();
          return body(volume);
        });
      } catch (error) {
        if (!isOpen && hasCode(error, "EBUSY") && performance.now() < end) continue;
        if (error instanceof FsError && error.code !== "EPIPE") error.path ??= this.name;
        throw error;
      }
    }
  }
}
