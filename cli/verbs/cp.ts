import { hostCopySource, HostCopyTarget } from "../../backends/host/copy.ts";
import { host } from "../../backends/host/host.ts";
import { refuseSpecialAt } from "../../backends/host/special_names.ts";
import { InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { type CopyOptions, copyTree } from "../../core/tree/copy.ts";
import { ImageCopySource, ImageCopyTarget } from "../../core/tree/image_copy.ts";
import { LossTally } from "../../core/tree/losses.ts";
import { refuseSpecialNames } from "../../core/tree/special_names.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { asLocation } from "../location.ts";
import { about, print, progress, reportError, shown } from "../framework/output.ts";
import { damageReporter, warnOfLosses } from "./losses.ts";
import { goInto, isDirectoryAt, lastName } from "./operands.ts";

export function run(call: Call): Promise<void> {
  const recursive = ["recursive", "recurse", "archive"].some((name) => call.has(name));
  const show = progress("Copying");
  const options: CopyOptions = {
    recursive,
    preserve: call.has("preserve") || call.has("archive"),
    keepExisting: call.has("no-clobber"),
    force: call.has("force"),
    umask: host.umask(),
    onProgress: ({ bytes }) => show(bytes),
  };
  const targetText = call.operands.at(-1)!;
  const to = asLocation(targetText);
  return withImages(call, to ? [to] : [], async (images) => {
    const into = goInto(
      call,
      to ? isDirectoryAt(images.mount(to), to) : host.stat(targetText)?.type === "directory",
    );
    const tally = new LossTally();

    async function copy(text: string): Promise<void> {
      // Without -r, the name of an image can only mean the file itself.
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
      if (!volumes) throw new InputError(`neither it nor ${targetText} is inside an image`);
      const name = into ? lastName(from?.path ?? text) : "";
      if (to) refuseSpecialNames(images.mount(to), name);
      else refuseSpecialAt(targetText, name);
      const label = joinPath(targetText, name);
      const target = about(
        label,
        () =>
          to
            ? new ImageCopyTarget(images.mount(to), joinPath(to.path, name), label, source)
            : new HostCopyTarget(label, source, onHost),
      );
      const onEntry = (path: string): void =>
        print(`${shown(joinPath(text, path))} -> ${shown(joinPath(label, path))}`);
      await copyTree(source, target, {
        ...options,
        onEntry: call.has("verbose") ? onEntry : undefined,
        onDamage: damageReporter(text),
        onLoss: to && ((what, path) => tally.listener(what, joinPath(label, path))),
      });
    }

    for (const text of call.operands.slice(0, -1)) {
      await copy(text).catch((error) => reportError(error, text));
    }
    warnOfLosses(tally.losses);
  });
}
