/** `deno task release [PLATFORM...]`: the bundle, the executables and their checksums. */
import { createHash } from "node:crypto";
import { bundle } from "./bundle.ts";
import { compile } from "./compile.ts";
import { BuildError, inCheckout, makeEmptyDirectory, script } from "./support.ts";

export const TARGETS: Readonly<Record<string, string>> = {
  "linux-x64": "x86_64-unknown-linux-gnu",
  "linux-arm64": "aarch64-unknown-linux-gnu",
  "macos-x64": "x86_64-apple-darwin",
  "macos-arm64": "aarch64-apple-darwin",
  "windows-x64": "x86_64-pc-windows-msvc",
};

export function executableName(platform: string): string {
  return `hammerfs-${platform}${platform.startsWith("windows") ? ".exe" : ""}`;
}

/** Replaces what `directory` holds. SHA256SUMS comes last, so a release that has it is whole. */
export async function release(directory: string, platforms: readonly string[]): Promise<string[]> {
  const unknown = platforms.find((platform) => !Object.hasOwn(TARGETS, platform));
  if (unknown !== undefined) {
    const known = Object.keys(TARGETS).join(", ");
    throw new BuildError(`there is no platform '${unknown}'; there are ${known}`);
  }
  makeEmptyDirectory(directory);
  const bundled = await bundle(`${directory}/hammerfs.js`);
  for (const platform of platforms) {
    compile(bundled, `${directory}/${executableName(platform)}`, TARGETS[platform]);
  }
  const names = [...platforms.map(executableName), "hammerfs.js"];
  const sums = names.map((name) => {
    const hash = createHash("sha256").update(Deno.readFileSync(`${directory}/${name}`));
    return `${hash.digest("hex")}  ${name}\n`;
  });
  Deno.writeTextFileSync(`${directory}/SHA256SUMS`, sums.join(""));
  return [...names, "SHA256SUMS"].map((name) => `${directory}/${name}`);
}

if (import.meta.main) {
  const platforms = Deno.args.length > 0 ? Deno.args : Object.keys(TARGETS);
  await script(async () =>
    console.log((await release(inCheckout("dist/release"), platforms)).join("\n"))
  );
}
