/** For tests that must hold on both formats: the ways to make a file system, bound to each. */
import { createVolume } from "../../core/formats.ts";
import { createMemoryFs, format } from "../../mod.ts";

/** Where the formats differ by design. */
const TRAITS = {
  hammer2: { hasBirthtime: true, fixedMiB: 0 },
  // An empty one has 24 MiB of blockmap and FIFO, and gives each of three zones 8 MiB of its own.
  hammer: { hasBirthtime: false, fixedMiB: 24 },
};

export const FORMATS = Object.entries(TRAITS).map(([type, traits]) => ({
  type,
  ...traits,
  test: (name, ...rest) => Deno.test(`${type}: ${name}`, ...rest),
  createVolume: (devices, options) => createVolume(devices, { type, ...options }),
  createMemoryFs: (options) => createMemoryFs({ type, ...options }),
  format: (device, options) => format(device, { type, ...options }),
}));
