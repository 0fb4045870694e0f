/** The directives that run a node. */
import { DEFAULT_HOST, isRemoteDisk } from "../../backends/cluster/address.ts";
import type { ImageExport } from "../../backends/cluster/served_image.ts";
import {
  relayedInstead,
  type ServiceOptions,
  startService,
} from "../../backends/cluster/service.ts";
import { host } from "../../backends/host/host.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { InputError } from "../../core/fs/errors.ts";
import { encodeName, escapeName } from "../../core/fs/names.ts";
import type { Call } from "../framework/command.ts";
import { openWholeDevices, partitionOf } from "../devices.ts";
import { Target } from "../hammer2/targets.ts";
import { withImages } from "../images.ts";
import { invocation } from "../invocation.ts";
import { type Location, parseLocation } from "../location.ts";
import { flush, print } from "../framework/output.ts";
import { configOf } from "./options.ts";

export async function service(call: Call): Promise<void> {
  const locations = call.operands.map(parseLocation);
  const images = await exportsOf(call, locations, false);
  const disks: Record<string, BlockDevice> = Object.create(null);
  try {
    for (const option of ["disk", "disk-ro"]) {
      for (const text of call.values(option)) {
        const [, given, path = text] = host.stat(text) ? [] : /^([^=/]*)=(.*)$/s.exec(text) ?? [];
        const name = given ?? splitHostPath(path)[1];
        if (name in disks) throw new InputError(`two disks are named '${name}'; use NAME=DEVICE`);
        if (isRemoteDisk(path)) throw relayedInstead(path);
        [disks[name]] = openWholeDevices([invocation().hostPath(path)], option === "disk-ro");
      }
    }
    await run(call, { images, disks, listen: call.value("listen") });
  } finally {
    for (const device of Object.values(disks)) device.close();
  }
}

export async function leaf(call: Call): Promise<void> {
  const images = await exportsOf(call, call.operands.map(parseLocation), true);
  const isAlone = !call.has("listen") && !call.has("connect");
  const links = isAlone ? { connect: [DEFAULT_HOST] } : {};
  await run(call, { images, relay: false, listen: call.value("listen") ?? false, ...links });
}

/** A mounted volume is lent by its server. */
function exportsOf(call: Call, locations: Location[], isOnePfs: boolean): Promise<ImageExport[]> {
  return withImages(call, [], (images) =>
    locations.map((location) => {
      const { text, volumes, path, mountPoint } = location;
      if (path !== "/") throw new InputError(`${text}: only a whole PFS can be served`);
      const volume = new Target(images, location).volume();
      const isMounted = mountPoint !== undefined;
      const name = isOnePfs || isMounted ? volume.mount(location.pfs).name : location.pfs;
      return {
        image: isMounted ? volume : volumes,
        pfs: name === undefined ? undefined : [name],
        partition: isMounted ? undefined : partitionOf(volumes[0]),
      };
    }));
}

async function run(call: Call, options: ServiceOptions): Promise<void> {
  const user = invocation();
  const interval = call.value("interval");
  const onLog = (line: string, isDetail: boolean): void => {
    if (call.has("quiet") || (isDetail && !call.has("verbose"))) return;
    try {
      user.write(2, encodeName(`${escapeName(line)}\n`));
    } catch {
      // Peers still need the service when nobody reads its log.
    }
  };
  const { promise: stopped, resolve: stop } = Promise.withResolvers<void>();
  const signals = user.served ? [] : ["SIGINT", "SIGTERM"] as const;
  user.signal.addEventListener("abort", () => stop());
  for (const signal of signals) globalThis.process.on(signal, stop);
  try {
    const node = await startService({
      config: configOf(call),
      connect: call.values("connect"),
      interval: interval === undefined ? undefined : Number(interval),
      onLog,
      ...options,
    });
    try {
      if (node.address && !call.has("quiet")) print(`listening on ${node.address}`);
      flush();
      await stopped;
    } finally {
      await node.close();
    }
  } finally {
    for (const signal of signals) globalThis.process.off(signal, stop);
  }
}
