/** The directives that run a node. */
import { DEFAULT_HOST, isRemoteDisk } from "../../backends/dmsg/address.ts";
import type { ImageExport } from "../../backends/dmsg/served_image.ts";
import { type ServiceOptions, startService } from "../../backends/dmsg/service.ts";
import { host } from "../../backends/host/host.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import type { BlockDevice } from "../../core/device.ts";
import { InputError } from "../../core/errors.ts";
import { encodeName, escapeName } from "../../core/names.ts";
import type { Call } from "../command.ts";
import { fileIdentity, openWholeDevices, partitionOf } from "../devices.ts";
import { Target } from "../hammer2/targets.ts";
import { withImages } from "../images.ts";
import { invocation } from "../invocation.ts";
import { type Location, parseLocation } from "../location.ts";
import { flush, print } from "../output.ts";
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
        if (isRemoteDisk(path)) {
          throw new InputError(`${path}: link to its node, and it is relayed`);
        }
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

/** One export for each image, however often it is named. A mounted volume is lent by its server. */
function exportsOf(call: Call, locations: Location[], isOnePfs: boolean): Promise<ImageExport[]> {
  const mounted = locations.filter(({ mountPoint }) => mountPoint !== undefined);
  return withImages(call, [], (images) => {
    const exports = new Map<string, ImageExport>();
    for (const location of locations) {
      const { text, volumes, path } = location;
      if (path !== "/") throw new InputError(`${text}: only a whole PFS can be served`);
      const target = new Target(images, location);
      const volume = target.volume();
      const isMounted = mounted.includes(location);
      const name = isOnePfs || isMounted ? volume.mount(location.pfs).name : location.pfs;
      const key = isMounted ? "mounted" : volumes.map(fileIdentity).sort().join("\0");
      const before = exports.has(key) ? exports.get(key)!.pfs : [];
      if (exports.has(key) && (before === undefined) !== (name === undefined)) {
        throw new InputError(`${text}: name either the whole image or some of its PFSs`);
      }
      exports.set(key, {
        image: isMounted ? volume : volumes,
        pfs: name === undefined ? undefined : [...before!, name],
        partition: isMounted ? undefined : partitionOf(volumes[0]),
      });
    }
    return [...exports.values()];
  });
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
