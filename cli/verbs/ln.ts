import { joinPath } from "../../core/fs/names.ts";
import { makeHardLink, makeSymlink } from "../../core/fs/edit.ts";
import { LossTally, noteUnreadable } from "../../core/tree/losses.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { parseLocation } from "../location.ts";
import { attempt } from "../framework/output.ts";
import { warnOfLosses } from "./losses.ts";
import { nameIn, pathWithin, placeOf } from "./operands.ts";

export function run(call: Call): Promise<void> {
  const to = parseLocation(call.operands.at(-1)!);
  const symbolic = call.has("symbolic");
  return withImages(call, [to], (images) => {
    const fs = images.mount(to);
    const place = placeOf(call, fs, to, !call.has("no-dereference"));
    const tally = new LossTally();
    for (const text of call.operands.slice(0, -1)) {
      attempt(`cannot link ${to.text} to ${text}`, () => {
        const target = symbolic ? text : pathWithin(images, fs, text, "use cp, or ln -s");
        const path = joinPath(place.path, place.into ? nameIn(fs, target) : "");
        (symbolic ? makeSymlink : makeHardLink)(fs, target, path, call.has("force"));
        if (symbolic) noteUnreadable({ path, target, attributes: {} }, tally.listener);
      });
    }
    warnOfLosses(tally.losses);
  });
}
