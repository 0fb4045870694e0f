/** Copies a HAMMER file system to a new HAMMER2 image. */
import { formatSize } from "../../../core/base/size.ts";
import { FsError, hasCode, InputError } from "../../../core/fs/errors.ts";
import { joinPath } from "../../../core/fs/names.ts";
import { numberedName } from "../../../core/hammer/engine/pfs.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import type { MigrateOptions, MigrationReport } from "../../../core/migrate/migrate.ts";
import type { AccessOptions } from "../../images/access.ts";
import type { RecordedStep } from "../../images/build_target.ts";
import { withImages } from "../../images/images.ts";
import { mountOfImage, parseImage } from "../../images/location.ts";
import { fileIdentity } from "../../images/volumes.ts";
import { hammerAt } from "./targets.ts";

/** The options of `migrate`. Damaged files go to `onError`, and are left out. */
export interface MigrateImageOptions
  extends AccessOptions, Pick<MigrateOptions, "compress" | "onProgress"> {
  /** The size of a new image file in bytes. Default: ample, and at least that of the source. */
  size?: number;
  /** Replace what the target holds. */
  force?: boolean;
}

/**
 * Copies a file system that is not mounted to HAMMER2, with every PFS and snapshot. Nothing at
 * `path` changes until the whole image has been built, and a file is then replaced atomically.
 */
export async function migrate(
  image: string,
  path: string,
  options: MigrateImageOptions = {},
): Promise<Omit<MigrationReport, "volume">> {
  const { size: asked, force, compress, onProgress, partition = [] } = options;
  if (mountOfImage(image)) throw new FsError("EBUSY", "unmount it first").during("open", image);
  const location = parseImage(image, options);
  if (location.volumes.map(fileIdentity).includes(fileIdentity(path))) {
    throw new InputError(`${path} cannot be both the source and the new image`);
  }
  const { BuildTarget } = await import("../../images/build_target.ts");
  const { migrateToHammer2, sizeForMigration } = await import("../../../core/migrate/migrate.ts");
  return await withImages(options, async (images) => {
    const source = hammerAt(images, location);
    const target = new BuildTarget(path, { force }, [partition].flat().at(-1));
    let size = 0;
    try {
      size = target.fixedSize ?? asked ?? sizeForMigration(source);
      if ((asked ?? size) !== size) throw new InputError(`${path} is a device; give no size`);
      await target.claim();
      const steps: RecordedStep[] = [];
      const { volume, ...report } = migrateToHammer2(source, [target.stage(size, steps)], {
        compress,
        onProgress,
        onDamage(error, file, { pfs, tid }): void {
          const tree = pfs === 0 ? image : `${image}@${numberedName(pfs)}`;
          error.path = joinPath(tid === undefined ? tree : `${tree}/@@${hex64(tid)}`, file);
          images.report(error);
        },
      });
      BuildTarget.publish([target], steps, volume.info(), true);
      return report;
    } catch (error) {
      if (!hasCode(error, "ENOSPC")) throw error;
      throw new FsError("ENOSPC", `it does not fit into ${formatSize(size)}, or the host is full`)
        .during("write", path);
    } finally {
      target.close();
    }
  });
}
