/**
 * Verifies everything that DragonFly's kernel relies on; docs/format_hammer2.md lists the rules. It
 * reads the devices that it is given and never writes. A caller must pass devices with no cache.
 */
import { equalBytes } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import type { CheckReport } from "../../fs/volume.ts";
import type { HeaderCopy } from "../ondisk/header.ts";
import { assemble } from "../ondisk/media.ts";
import { superRootRef } from "../ondisk/blockref.ts";
import { BlockCheck } from "./blocks.ts";
import { Findings } from "./findings.ts";
import { SpaceCheck } from "./space.ts";

/** File data for which `isOurs` returns false is not read, so that threads can share the work. */
export function checkDevices(
  devices: readonly BlockDevice[],
  progress?: (bytes: number) => void,
  slot?: number,
  isOurs?: (dataOffset: number) => boolean,
): CheckReport {
  const { media, best, copies } = assemble(devices, slot);
  const { header } = best;
  const findings = new Findings();
  for (const [id, slots] of copies.entries()) {
    for (const copy of slots) checkCopy(findings, copy, best, copies.length > 1 ? id : undefined);
  }
  const space = new SpaceCheck(media, header, findings);
  space.checkFreemap();
  const walk = new BlockCheck(media, findings, space, progress, isOurs);
  const root = findings.attempt({}, () => superRootRef(header), "header");
  if (root) walk.checkSuperRoot(root);
  space.finish();
  if (walk.newestTid > header.freemap_tid) {
    // Only a repair that was cut short leaves no freemap at all.
    const isCrash = header.freemap_tid > 0;
    findings[isCrash ? "warn" : "error"](
      "freemap-lag",
      `the freemap stops at transaction ${header.freemap_tid}, before blocks of ${walk.newestTid}` +
        (isCrash ? ", as after a crash of DragonFly" : "") +
        "; `hammer2 cleanup` or a writable mount catches it up",
    );
  }
  const { errors, problems } = findings;
  const { inodes, blocks, bytes } = walk;
  return { clean: errors === 0, errors, problems, inodes, blocks, bytes };
}

function checkCopy(findings: Findings, copy: HeaderCopy, best: HeaderCopy, volume?: number): void {
  const name = `volume header ${copy.slot}${volume === undefined ? "" : ` of volume ${volume}`}`;
  switch (copy.state) {
    case "damaged":
      return findings.error("header", `${name} ${copy.problem}`);
    case "blank":
      return findings.warn("header", `${name} has not been written since the file system grew`);
    case "torn":
      return findings.warn(
        "header",
        `a power cut tore ${name}; run \`hammer2 cleanup\` to finish it before DragonFly mounts this`,
      );
    case "valid":
      if (equalBytes(copy.header.fsid, best.header.fsid)) return;
      return findings.error("header", `${name} is left over from another file system`);
  }
}
