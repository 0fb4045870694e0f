/** The work of `copy`. It is a file of its own so that it is loaded only when something is copied. */
import { about, InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { copyTree } from "../../core/tree/copy.ts";
import { ImageCopySource, ImageCopyTarget } from "../../core/tree/image_copy.ts";
import { LossTally } from "../../core/tree/losses.ts";
import { refuseSpecialNames } from "../../core/tree/special_names.ts";
import type { TreeTotals } from "../../core/tree/transfer.ts";
import { hostCopySource, HostCopyTarget } from "../host/copy.ts";
import { host } from "../host/host.ts";
import { refuseSpecialAt } from "../host/special_names.ts";
import { withImages } from "../images/images.ts";
import { asLocation } from "../images/location.ts";
import { damageListener, warnOfLosses } from "../images/reporting.ts";
import {
  goesInto,
  isDirectoryAt,
  lastName,
  type TransferOptions,
  type TransferReport,
} from "./target.ts";

/** The options of `copy`. A source that fails, or a damaged file, is given to `onError`. */
export interface CopyOptions extends TransferOptions {
  /** Copy directories, and symlinks as such. The name of an image then means all that it holds. */
  recursive?: boolean;
  /** Keep modes, owners, flags and times. */
  preserve?: boolean;
  /** Leave existing files alone. */
  keepExisting?: boolean;
  /** Replace a file even if it could not be opened for writing. */
  force?: boolean;
  /** Hears of each file as it is copied. */
  onCopied?: (from: string, to: string) => void;
  /** Hears now and then how much of the current source has been copied. */
  onProgress?: (totals: TreeTotals) => void;
}

export function copySources(
  sources: readonly string[],
  target: string,
  options: CopyOptions,
): Promise<TransferReport> {
  const { recursive, onCopied } = options;
  return withImages(options, async (images) => {
    const to = asLocation(target);
    if (to) images.allowWriting(to);
    const isDirectory = to
      ? isDirectoryAt(images.mount(to), to)
      : host.stat(target)?.type === "directory";
    const into = goesInto(sources, target, isDirectory, options);
    const tally = new LossTally();

    await images.each(sources, async (text) => {
      // Unless the copy is recursive, the name of an image can only mean the file itself.
      const found = asLocation(text);
      const from = found?.bare && !recursive ? undefined : found;
      const volumes = (to ?? from)?.volumes;
      const onHost = { images: volumes ?? [], onLoss: tally.listener };
      const source = from
        ? about(text, () => new ImageCopySource(images.mount(from), from.path, text, !recursive))
        : hostCopySource(text, !recursive || text.endsWith("/"), {
          ...onHost,
          onLoss: options.preserve ? tally.listener : undefined,
        });
      if (!volumes) throw new InputError(`neither it nor ${target} is inside an image`);
      const name = into ? lastName(from?.path ?? text) : "";
      if (to) refuseSpecialNames(images.mount(to), name);
      else refuseSpecialAt(target, name);
      const label = joinPath(target, name);
      const sink = about(
        label,
        () =>
          to
            ? new ImageCopyTarget(images.mount(to), joinPath(to.path, name), label, source)
            : new HostCopyTarget(label, source, onHost),
      );
      await copyTree(source, sink, {
        ...options,
        umask: host.umask(),
        onEntry: onCopied && ((path) => onCopied(joinPath(text, path), joinPath(label, path))),
        onDamage: damageListener(text, options),
        onLoss: to && ((what, path) => tally.listener(what, joinPath(label, path))),
      });
    });
    warnOfLosses(tally.losses, options);
    return { losses: tally.losses };
  });
}
