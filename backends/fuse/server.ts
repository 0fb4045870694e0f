/**
 * The process that serves every mount of one volume.
 *
 * Invariants:
 * - One thread does everything, so the engine needs no locks. Other processes' calls of library
 *   functions take turns with the kernel's requests.
 * - That thread never touches a path in its own mounts: nobody would answer.
 * - Nothing that goes wrong with one request or call ends the server.
 */
import { host } from "../host/host.ts";
import { detachOwnMount, freezeOwnMount, syncOwnMount } from "../host/fuse_mount.ts";
import { C, libc } from "../host/libc.ts";
import { type MountEntry, readMountTable } from "../host/mount_table.ts";
import { interrupt, pollSet, ready } from "../host/readiness.ts";
import type { UnixSocket } from "../host/unix_socket.ts";
import { FsError } from "../../core/fs/errors.ts";
import { MiB } from "../../core/base/size.ts";
import { listenFor } from "./channel.ts";
import { atMost } from "./kernel/answer.ts";
import { scopeOf } from "./kernel/nodes.ts";
import type { KernelCache } from "./kernel/kernel_cache.ts";
import { MountGroup } from "./kernel/mount_group.ts";
import { Session, type Traffic } from "./kernel/session.ts";
import type { Log } from "./log.ts";
import { isWritable, type MountedVolume } from "./mounted_volume.ts";
import { OwnPaths } from "./own_paths.ts";
import type { MountSpec } from "./mount_spec.ts";

const DEFAULT_COMMIT_SECONDS = 5;
const TICK_MS = 250;
/**
 * How long the kernel's requests may keep the event loop waiting, and how long a turn waits for the
 * next one. Going through the event loop costs a request two more threads' wake-ups.
 */
const TURN = { ms: 50, lingerMs: 20 };
const TURN_BESIDE_CALLS = { ms: 10, lingerMs: 1 };
const CATCH_UP_MS = 200;
const WRITE_BACK_BYTES = 32 * MiB;
/** How long a call has to end, once its mount is gone. */
const GRACE_MS = 5000;

export interface Mount {
  readonly id: string;
  readonly spec: MountSpec;
  readonly session: Session;
  readonly listener: UnixSocket;
  /** The calls that are running on it: the controller that stops each, and its outcome. */
  readonly calls: Map<AbortController, Promise<unknown>>;
  /** Settles when it is gone and all is on the device. */
  readonly gone: PromiseWithResolvers<void>;
}

export class Server {
  readonly mounts: Set<Mount> = new Set();
  readonly traffic: Traffic = { requests: 0, writtenBytes: 0 };
  readonly group: MountGroup<KernelCache> = new MountGroup();
  readonly disk: MountedVolume;
  readonly log: Log;
  readonly ownPaths: OwnPaths = new OwnPaths((id) => [...this.mounts].some((one) => one.id === id));
  /** How many processes are connected to the mounts' sockets. */
  callers = 0;
  readonly #onMount: (mount: Mount) => void;
  /** Mounts that are being made, being served or being unmounted. The last one closes the volume. */
  #users = 0;
  #isClosed = false;
  #isPumping = false;
  #isCommitting = false;
  #isFreezing = false;
  #committedAt = performance.now();
  #writtenBack = 0;
  readonly #timer: ReturnType<typeof setInterval>;
  readonly #closed = Promise.withResolvers<void>();

  constructor(disk: MountedVolume, log: Log, onMount: (mount: Mount) => void) {
    this.disk = disk;
    this.log = log;
    this.#onMount = onMount;
    this.#timer = setInterval(() => this.#tick(), TICK_MS);
    this.#closed.promise.catch(() => {});
  }

  /** Settles when the volume is closed. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  /** Adds a mount. Once the spec has been checked, `attach` has the kernel mount it. */
  async mount(
    wanted: MountSpec,
    attach: (readOnly: boolean) => Promise<{ id: string; fd: number }>,
  ): Promise<Mount> {
    if (this.#isClosed) throw new FsError("ENXIO", "the mount's server has ended");
    this.#users++;
    let scope;
    try {
      this.disk.check(wanted);
      const spec = this.disk.pin(wanted);
      if (!spec.readOnly) this.#makeWritable();
      const root = this.disk.rootOf(spec);
      const readOnly = spec.readOnly || !isWritable(root);
      if (!readOnly) {
        this.group.expected.add(scope = scopeOf(root));
        await this.group.waitForExpiry(scope);
      }
      const { id, fd } = await attach(readOnly);
      const mount = this.#start(spec, id, fd, readOnly);
      this.#onMount(mount);
      return mount;
    } catch (error) {
      this.#leave();
      throw error;
    } finally {
      if (scope) this.group.expected.delete(scope);
    }
  }

  async setReadOnly({ spec, session: { nodes, cache } }: Mount, readOnly: boolean): Promise<void> {
    if (!readOnly && spec.shared.header === undefined) this.#makeWritable();
    if (!readOnly && !isWritable(nodes.top)) {
      throw new FsError("EROFS", `${spec.mountPoint} shows the past or a slave, and cannot change`);
    }
    this.commit();
    const wasWritable = cache.isWritable;
    spec.readOnly = readOnly;
    cache.isWritable = !readOnly;
    if (!readOnly && !wasWritable) await this.group.waitForExpiry(nodes.scope, cache);
  }

  checkMounted(mount: Mount): void {
    if (!this.mounts.has(mount)) throw new FsError("ENXIO", "the mount has gone; try again");
  }

  commit(): void {
    this.#committedAt = performance.now();
    if (this.#isClosed) return;
    if (this.disk.failure) throw this.disk.failure;
    try {
      this.disk.volume.commit();
    } finally {
      this.noticeFailure();
    }
  }

  /** If a device error has just ended all writing, makes the mounts show what the devices hold. */
  noticeFailure(): Promise<void> | undefined {
    return this.disk.noticeFailure() ? this.announceChanges() : undefined;
  }

  /** Answers what has arrived, and notices the mounts that are gone. */
  catchUp(): void {
    const end = performance.now() + CATCH_UP_MS;
    for (const mount of this.mounts) {
      while (mount.session.answer() && performance.now() < end);
      if (mount.session.fd < 0) this.#finishUnmount(mount);
    }
  }

  /** Brings the kernel up to date with what a call has changed. */
  async announceChanges(): Promise<void> {
    for (const mount of [...this.mounts]) this.#follow(mount);
    await Promise.all([...this.mounts].map(({ session }) => session.cache.correct()));
  }

  /** Unmounts everything, whether or not it is in use. */
  async stop(): Promise<void> {
    for (const mount of [...this.mounts].reverse()) {
      await this.collectPages(mount);
      this.log.guard(() => this.commit());
      for (const { mountPoint } of this.#shown(mount)) await detachOwnMount(mountPoint);
      this.catchUp();
      await this.disconnect(mount);
    }
  }

  /** Has the kernel write back what programs have changed through `mmap`. */
  async collectPages(mount: Mount): Promise<void> {
    for (const { mountPoint } of this.#shown(mount)) await syncOwnMount(mountPoint);
    this.catchUp();
  }

  /** Ends a mount for whoever still has it, in any namespace. */
  async disconnect(mount: Mount): Promise<void> {
    await mount.session.cache.stopNotifying();
    mount.session.end();
    this.#finishUnmount(mount);
  }

  /** The places where the mount is on top, so that a call on the path reaches no other. */
  #shown({ id, session }: Mount): MountEntry[] {
    const table = readMountTable();
    // The id of a mount that has gone may already be another's.
    this.catchUp();
    if (session.fd < 0) return [];
    return table.filter((entry) =>
      entry.id === id && table.findLast((one) => one.mountPoint === entry.mountPoint) === entry
    );
  }

  #start(spec: MountSpec, id: string, fd: number, readOnly: boolean): Mount {
    try {
      const session = new Session(fd, this.disk.rootOf(spec), {
        traffic: this.traffic,
        group: this.group,
        report: (error) => this.log.error(error, spec.mountPoint),
        failure: () => this.disk.failure,
        noticeFailure: () => this.noticeFailure(),
      });
      session.cache.isWritable = !readOnly;
      session.syncsNames = !!(spec.kernel.sync || spec.kernel.dirsync);
      const gone = Promise.withResolvers<void>();
      gone.promise.catch(() => {});
      const listener = listenFor(id);
      const mount = { id, spec, session, listener, calls: new Map(), gone };
      for (const other of this.mounts) interrupt(other.session.fd);
      this.mounts.add(mount);
      this.group.caches.add(session.cache);
      if (!this.#isPumping) this.#pump();
      return mount;
    } catch (error) {
      libc.close(fd);
      throw error;
    }
  }

  async #pump(): Promise<void> {
    for (this.#isPumping = true; this.mounts.size > 0;) {
      await ready([...this.mounts].map(({ session }) => session.fd), C.POLLIN);
      this.#takeTurn([...this.mounts]);
      if (this.traffic.writtenBytes - this.#writtenBack > WRITE_BACK_BYTES) {
        this.#writtenBack = this.traffic.writtenBytes;
        this.disk.writeBack();
      }
    }
    this.#isPumping = false;
  }

  #takeTurn(mounts: Mount[]): void {
    const set = pollSet(mounts.map(({ session }) => session.fd), C.POLLIN);
    const count = BigInt(mounts.length);
    const { ms, lingerMs } = this.callers > 0 ? TURN_BESIDE_CALLS : TURN;
    const end = performance.now() + ms;
    const isWaiting = (): boolean => mounts.some(({ session }) => session.isWaiting);
    while (libc.poll(set, count, isWaiting() ? 0 : lingerMs) > 0) {
      for (let i = 0; i < mounts.length; i++) {
        const { session } = mounts[i];
        if (set[2 * i + 1] >>> 16) session.answer();
        if (session.fd < 0) return void this.#finishUnmount(mounts[i]);
      }
      if (isWaiting() || performance.now() > end) return;
    }
  }

  async #tick(): Promise<void> {
    const now = performance.now();
    for (const mount of this.mounts) {
      mount.session.cache.age(now);
      if (!mount.session.cache.isWritable && !this.disk.volume.readOnly) this.#follow(mount);
    }
    this.noticeFailure();
    if (this.disk.failure) return this.#freeze();
    const period = 1000 * (this.disk.shared.commitSeconds ?? DEFAULT_COMMIT_SECONDS);
    if (this.#isCommitting || this.disk.volume.readOnly || now < this.#committedAt + period) return;
    this.#isCommitting = true;
    const writtenSince = this.traffic.writtenBytes > this.#writtenBack;
    this.#writtenBack = this.traffic.writtenBytes;
    if (writtenSince) await this.disk.writeBack();
    this.log.guard(() => this.commit());
    this.#isCommitting = false;
  }

  /** After a failure, has the kernel list the mounts as read-only, as soon as it allows that. */
  async #freeze(): Promise<void> {
    if (this.#isFreezing || host.uid() !== 0) return;
    this.#isFreezing = true;
    for (const mount of [...this.mounts].filter(({ session }) => session.cache.isWritable)) {
      const open = this.#shown(mount).filter(({ options }) => options.includes("rw"));
      for (const { mountPoint, options } of open) await freezeOwnMount(mountPoint, options);
      if (open.length === 0) mount.session.cache.isWritable = false;
    }
    this.#isFreezing = false;
  }

  /** Points a mount at the current root of its PFS, if a reopening or a mirror has changed that. */
  #follow({ spec, session: { nodes } }: Mount): void {
    this.log.guard(() => {
      const { top } = nodes;
      const root = this.disk.follow(spec, top, nodes.root.fileId.isPast || nodes.hasFollower);
      if (root.fs !== top.fs || root.ino !== top.ino) nodes.rebind(root);
    }, spec.mountPoint);
  }

  #makeWritable(): void {
    if (this.disk.failure) throw this.disk.failure;
    if (!this.disk.volume.readOnly) return;
    const busy = [...this.mounts].find(({ calls }) => calls.size > 0);
    if (busy) throw new FsError("EBUSY", `a command is running on ${busy.spec.mountPoint}`);
    this.disk.makeWritable();
    for (const mount of this.mounts) this.#follow(mount);
  }

  async #finishUnmount(mount: Mount): Promise<void> {
    if (!this.mounts.delete(mount)) return;
    mount.listener.close();
    const reason = new FsError("ENODEV", `${mount.spec.mountPoint} has been unmounted`);
    for (const stopper of mount.calls.keys()) stopper.abort(reason);
    if (mount.calls.size > 0) await atMost(GRACE_MS, Promise.allSettled(mount.calls.values()));
    const outcome = Promise.try(() => this.commit());
    this.#leave();
    mount.gone.resolve(this.#isClosed ? outcome.then(() => this.closed) : outcome);
  }

  #leave(): void {
    if (--this.#users > 0) return;
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.ownPaths.release();
    this.#closed.resolve(Promise.try(() => this.disk.close()));
  }
}
