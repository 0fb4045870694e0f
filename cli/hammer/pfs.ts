/** The `pfs-` directives. */
import { placeOfPfsLink } from "../../core/hammer/admin/cleanup_store.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import * as life from "../../core/hammer/admin/pfs_life.ts";
import type { PfsStatus } from "../../core/hammer/api.ts";
import { formatSize } from "../../core/base/size.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { invocation, runSteps } from "../invocation.ts";
import { parseLocation } from "../location.ts";
import { about, attempt, print, printJson, shown } from "../framework/output.ts";
import { hammerAt } from "./past.ts";
import { parseSettings, pfsLines, withHexTids } from "./pfs_text.ts";
import { confirm, countDown } from "./prompt.ts";
import { operandsOrHere, pfsAt, placeAt, type Target, withPfs } from "./targets.ts";

export function status(call: Call): Promise<void> {
  const operands = operandsOrHere(call);
  return withImages(call, [], (images) => {
    const all: object[] = [];
    for (const path of operands) {
      attempt(path, () => {
        const { volume, pfs } = pfsAt(images, parseLocation(path));
        const found = life.pfsStatus(volume.inodes, pfs);
        if (call.has("json")) return void all.push({ path, ...found });
        print([`${shown(path)}\tPFS#${pfs} {`, ...pfsLines(found, volume.version), "}"].join("\n"));
      });
    }
    if (call.has("json")) printJson(withHexTids(all));
  });
}

export function create(slave: boolean): (call: Call) => Promise<void> {
  return (call) => {
    const [text, ...words] = call.operands;
    const [location, settings] = [parseLocation(text), parseSettings(words)];
    if (/[^/]\/+$/.test(location.path)) throw new InputError(`${text}: leave out the last slash`);
    return withImages(call, [location], (images) => {
      const [volume, place] = [hammerAt(images, location), placeAt(images, location)];
      const made = about(text, () => life.createPfs(volume.inodes, { ...settings, slave }, place));
      if (!call.has("json")) print(`Creating PFS#${made.id}\tsucceeded!`);
      printSettings(call, made, volume.version);
    });
  };
}

export function update(call: Call): Promise<void> {
  const [text, ...words] = call.operands;
  const settings = parseSettings(words);
  return withPfs(call, text, true, ({ volume, pfs }) => {
    printSettings(call, life.updatePfs(volume.inodes, pfs, settings), volume.version);
  });
}

function printSettings(call: Call, found: PfsStatus, version: number): void {
  const [path] = call.operands;
  if (call.has("json")) printJson(withHexTids({ path, ...found }));
  else print([shown(path), ...pfsLines(found, version)].join("\n"));
}

export function upgrade(call: Call): Promise<void> {
  return withPfs(call, call.operands[0], true, async (target) => {
    checkIdle(target);
    await runSteps(life.upgradePfs(target.volume.inodes, target.pfs));
    print(`pfs-upgrade of ${title(target)} succeeded`);
  });
}

export function downgrade(call: Call): Promise<void> {
  return withPfs(call, call.operands[0], true, (target) => {
    checkIdle(target);
    life.downgradePfs(target.volume.inodes, target.pfs);
    print(`pfs-downgrade of ${title(target)} succeeded`);
  });
}

export function destroy(call: Call): Promise<void> {
  return withPfs(call, call.operands[0], !call.has("dry-run"), async (target) => {
    const { volume: { inodes }, pfs } = target;
    if (pfs === 0) throw new InputError("PFS#0 is the file system's root, and cannot be destroyed");
    const name = title(target);
    if (call.has("dry-run")) {
      const { records, bytes, snapshots } = await runSteps(life.measurePfs(inodes, pfs));
      const what = `${records} records, ${formatSize(bytes)} and ${snapshots} snapshots`;
      return print(`Would destroy ${name}: ${what}`);
    }
    checkIdle(target);
    const { slave, uniqueUuid } = life.pfsStatus(inodes, pfs);
    print(`You have requested that ${name} be destroyed`);
    print("This will irrevocably destroy all data on this PFS!!!!!");
    let agrees = await confirm("Do you really want to do this?");
    if (agrees && !slave) {
      print("This PFS is currently setup as a MASTER!");
      agrees = await confirm("Are you absolutely sure you want to destroy it?");
    }
    if (!agrees) throw new InputError(`No action taken on PFS#${pfs}`);
    await countDown(`Destroying ${name}`);
    // On a mount, anything may have happened while the user was thinking.
    checkIdle(target);
    if (life.pfsStatus(inodes, pfs).uniqueUuid !== uniqueUuid) {
      throw new FsError("EBUSY", `PFS#${pfs} is no longer the one that was asked about`);
    }
    const link = target.link ?? placeOfPfsLink(target.volume.mount(), pfs);
    await runSteps(life.destroyPfs(inodes, pfs, link));
    print(`pfs-destroy of PFS#${pfs} succeeded!`);
  });
}

function checkIdle({ pfs }: Target): void {
  if (pfs === 0 || !invocation().served?.isPfsBusy(pfs)) return;
  throw new FsError("EBUSY", `PFS#${pfs} is mounted, or a program has something open in it`);
}

function title({ volume, pfs }: Target): string {
  return `PFS#${pfs} (${shown(life.pfsStatus(volume.inodes, pfs).label)})`;
}
