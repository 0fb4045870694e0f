/** The `migrate` directive. */
import { BuildTarget, type Step } from "../../backends/images/build_target.ts";
import { migrateToHammer2, sizeForMigration } from "../../core/migrate/migrate.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { numberedName } from "../../core/hammer/engine/pfs.ts";
import { formatSize, MiB, parseSize } from "../../core/base/size.ts";
import type { Call } from "../framework/command.ts";
import { fileIdentity } from "../devices.ts";
import { withImages } from "../images.ts";
import { parseImage } from "../location.ts";
import { print, printJson, progress, shown, warn } from "../framework/output.ts";
import { damageReporter } from "../verbs/losses.ts";
import { hammerAt } from "./past.ts";
import { withHexTids } from "./pfs_text.ts";

export function run(call: Call): Promise<void> {
  const [text, path] = call.operands;
  const location = parseImage(text);
  if (location.mountPoint) throw new FsError("EBUSY", "unmount it first").during("open", text);
  if (location.volumes.map(fileIdentity).includes(fileIdentity(path))) {
    throw new InputError(`${path} cannot be both the source and the new image`);
  }
  const asked = call.has("size") ? parseSize(call.value("size")!) : undefined;
  return withImages(call, [], async (images) => {
    const source = hammerAt(images, location);
    const target = new BuildTarget(path, { force: call.has("force") }, call.value("partition"));
    const size = target.fixedSize ?? asked ?? sizeForMigration(source);
    try {
      if ((asked ?? size) !== size) throw new InputError(`${path} is a device; give no size`);
      await target.claim();
      const steps: Step[] = [];
      const { volume, ...report } = migrateToHammer2(source, [target.stage(size, steps)], {
        compress: call.value("compress"),
        onProgress: progress("copied"),
        onDamage(error, path, { pfs, tid }): void {
          const moment = tid === undefined ? "" : `/@@${hex64(tid)}`;
          damageReporter(`${text}${pfs === 0 ? "" : `@${numberedName(pfs)}`}${moment}`)(
            error,
            path,
          );
        },
      });
      target.finish(volume.info(), 0);
      target.prepare(true);
      const buffer = new Uint8Array(MiB);
      for (const step of steps) target.replay(step, buffer, true);
      target.publish(true);
      for (const warning of report.warnings) warn(`warning: ${warning}`);
      if (call.has("json")) return printJson(withHexTids(report));
      for (const { id, name, snapshots } of report.pfs) {
        print(`PFS#${id}\t${shown(`${path}@${name}`)}`);
        for (const { tid, name } of snapshots) {
          print(`    ${hex64(tid)}\t${shown(`${path}@${name}`)}`);
        }
      }
    } catch (error) {
      if (!hasCode(error, "ENOSPC")) throw error;
      throw new FsError("ENOSPC", `it does not fit into ${formatSize(size)}, or the host is full`)
        .during("write", path);
    } finally {
      target.close();
    }
  });
}
