/** Under Node, which cannot open the socket of a mount's server. */
import assert from "node:assert/strict";
import { build } from "rolldown";
import { BUILD_OPTIONS } from "../../../scripts/bundle.ts";
import { mountTest } from "./support.js";

const PROGRAM = `
import { listMounts, mount } from "./mount.mjs";
import { checkImage } from "./repair.mjs";
console.log((await checkImage("disk.img", { onWarning: console.log })).clean);
await checkImage("mnt").catch((error) => console.log(error.name, error.reason));
console.log((await listMounts()).some(({ mountPoint }) => mountPoint === process.cwd() + "/mnt"));
await mount("disk.img", "bin").catch((error) => console.log(error.reason));
`;

mountTest("Node reads a mounted image, and says what a path in a mount needs", async (site) => {
  const output = { dir: site.top, entryFileNames: "[name].mjs", chunkFileNames: "[hash].mjs" };
  await build({ ...BUILD_OPTIONS, input: ["api/repair.ts", "api/mount.ts"], output });
  Deno.writeTextFileSync(`${site.top}/program.mjs`, PROGRAM);
  site.format("hammer2");
  await site.mount();
  assert.match(
    await site.sh("node program.mjs"),
    /^disk\.img is mounted on .*\ntrue\nUnsupportedError .*mnt needs Deno.*\ntrue\nmounting needs Deno on Linux, with glibc\n$/,
  );
}, ["node"]);
