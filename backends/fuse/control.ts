/** The server's side of a mount's socket. Each connection makes one request. */
import { host } from "../host/host.ts";
import { describeError, FsError, HammerfsError, InputError } from "../../core/fs/errors.ts";
import { HammerVolume } from "../../core/hammer/volume.ts";
import { Hammer2Volume } from "../../core/hammer2/volume.ts";
import {
  asFailure,
  Channel,
  type Description,
  notAllowed,
  PROTOCOL,
  type Received,
  type UnmountMode,
} from "./channel.ts";
import type { CallRequest } from "./remote_call.ts";
import type { MountSpec } from "./mount_spec.ts";
import type { Mount, Server } from "./server.ts";

export type ControlRequest =
  | { do: "call" } & CallRequest
  | { do: "mount"; spec: MountSpec }
  | { do: "update"; spec: Pick<MountSpec, "shared" | "kernel">; readOnly: boolean }
  | { do: "unmount"; how: UnmountMode }
  | { do: "describe" };

/** The connections being served. Their last answers must be sent before the process ends. */
const conversations = new Set<Promise<void>>();

export function conversationsEnded(): Promise<unknown> {
  return Promise.all(conversations);
}

export async function answerCallers(server: Server, mount: Mount): Promise<void> {
  for (let socket; (socket = await mount.listener.accept());) {
    const conversation = converse(server, mount, new Channel(socket));
    conversations.add(conversation);
    server.callers++;
    conversation.then(() => {
      conversations.delete(conversation);
      server.callers--;
    });
  }
}

async function converse(server: Server, mount: Mount, channel: Channel): Promise<void> {
  try {
    const { uid } = channel.socket.peer();
    // Nothing is read from a user who may not administer the mount.
    if (uid !== 0 && uid !== host.uid()) throw notAllowed(mount.spec.mountPoint);
    const received = await channel.receive<ControlRequest & { protocol: number }>();
    const request = received?.body;
    // Unmounting works across versions, so that an old server can be replaced.
    if (request && request.protocol !== PROTOCOL && request.do !== "unmount") {
      throw new InputError(
        `another version of hammerfs serves ${mount.spec.mountPoint}; mount it again`,
      );
    }
    // The kernel reuses mount ids, so the caller may have meant a newer mount than this one.
    server.catchUp();
    server.checkMounted(mount);
    if (received) await act(server, mount, channel, received);
  } catch (error) {
    if (!(error instanceof HammerfsError)) server.log.error(error);
    channel.send(asFailure(error));
  }
  await channel.sent();
  channel.close();
}

async function act(
  server: Server,
  mount: Mount,
  channel: Channel,
  { body: request, bytes }: Received<ControlRequest>,
): Promise<void> {
  switch (request.do) {
    case "call":
      return (await import("./served_call.ts")).runCall(server, mount, channel, request, bytes);
    case "mount":
      return addMount(server, channel, request.spec);
    case "update":
      server.disk.check({
        ...mount.spec,
        shared: { ...mount.spec.shared, ...request.spec.shared },
      });
      await server.setReadOnly(mount, request.readOnly);
      mount.session.syncsNames = !!(request.spec.kernel.sync || request.spec.kernel.dirsync);
      return channel.send({});
    case "unmount":
      return unmount(server, mount, channel, request.how);
    case "describe":
      return channel.send(describe(server));
  }
}

/** The caller calls mount(2), because the mount point may lie in one of the server's mounts. */
async function addMount(server: Server, channel: Channel, spec: MountSpec): Promise<void> {
  const mount = await server.mount(spec, async (readOnly) => {
    channel.send({ readOnly, type: server.disk.volume.type });
    const made = await channel.receive<{ id: string }>();
    if (made?.fd === undefined) throw new FsError("ENXIO", "the mount was not made");
    return { id: made.body.id, fd: made.fd };
  });
  channel.send({});
  // A caller in the foreground asks once more, and is answered when the mount has ended.
  if (await channel.receive()) await mount.gone.promise.then(() => channel.send({}));
}

/** The caller unmounts between our two answers. */
async function unmount(
  server: Server,
  mount: Mount,
  channel: Channel,
  how: UnmountMode,
): Promise<void> {
  if (how === "plain" && mount.calls.size > 0) {
    throw new FsError("EBUSY", `a command is running on ${mount.spec.mountPoint}`);
  }
  if (how === "force") await server.collectPages(mount);
  channel.send({});
  if (!await channel.receive()) return;
  server.catchUp();
  if (how === "force") await server.disconnect(mount);
  const livesOn = server.mounts.has(mount);
  if (livesOn) server.commit();
  else await mount.gone.promise;
  channel.send({ livesOn });
}

function describe(
  { disk: { volume, paths, failure }, traffic: { requests } }: Server,
): Description {
  const stoppedBy = failure instanceof HammerfsError ? describeError(failure) : failure?.message;
  const common = { volumes: paths, stoppedBy, isWriting: !volume.readOnly };
  if (volume instanceof HammerVolume) {
    return { ...common, pfs: [], counters: { ...volume.counters, requests } };
  }
  return { ...common, pfs: volume instanceof Hammer2Volume ? namesOfPfs(volume) : [] };
}

/** A volume that cannot be read must still be able to say why. */
function namesOfPfs(volume: Hammer2Volume): string[] {
  try {
    return volume.listPfs().map(({ name }) => name);
  } catch (error) {
    if (error instanceof FsError) return [];
    throw error;
  }
}
