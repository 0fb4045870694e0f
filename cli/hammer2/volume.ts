/** The directives that act on a file system as a whole. */
import { formatSize, parseSize } from "../../core/base/size.ts";
import type { Call, Handler } from "../framework/command.ts";
import { invocation, runSteps } from "../invocation.ts";
import { hex, padBytes, sizeText, widestBytes } from "../framework/columns.ts";
import { verbosity } from "./raw.ts";
import { confirm, eachTarget, report, selected, selectedOrMounted } from "./targets.ts";

export const cleanup: Handler = (call) => freeBlocks(call, true);
export const bulkfree: Handler = (call) => freeBlocks(call, false);

function freeBlocks(call: Call, withTitle: boolean): Promise<void> {
  const given = call.value("memory");
  const memory = given === undefined ? undefined : parseSize(given);
  return report(
    call,
    withTitle ? selectedOrMounted(call) : selected(call, call.operands),
    "write",
    async (target) => {
      const volume = target.volume();
      const result = await runSteps(volume.cleanupSteps(memory));
      volume.commit();
      return result;
    },
    ({ freedBytes, passes }, text) => [
      ...withTitle ? [`hammer2 cleanup "${text}"`] : [],
      `freed ${formatSize(freedBytes)} in ${passes} ${passes === 1 ? "pass" : "passes"}`,
    ],
  );
}

export function grow(call: Call): Promise<void> {
  return report(
    call,
    selected(call, call.operands),
    "write",
    (target) => {
      const volume = target.volume();
      invocation().served?.measureDevices();
      return { grown: volume.grow(), size: volume.media.size };
    },
    ({ grown, size }, text) => [`${text} ${grown ? "grown to" : "no size change -"} ${size}`],
  );
}

export function listVolumes(call: Call): Promise<void> {
  const texts = selected(call, call.operands);
  const level = verbosity(call);
  return report(call, texts, "read", (target) => {
    const { version, volumes } = target.volume().info();
    return { version, pfs: target.pfsName(), volumes };
  }, ({ version, pfs, volumes }, text) => {
    const title = texts.length > 1 ? [text] : [];
    const names = volumes.map(({ name }) => name);
    if (level < 0) return [...title, ...names];
    const rows = volumes.map(({ id, name, offset, size }) =>
      `volume${`${id}`.padEnd(2)} ${padBytes(name, widestBytes(names))} ${sizeText(size)}` +
      (level > 0 ? ` 0x${hex(offset)} 0x${hex(size)}` : "")
    );
    return [...title, `version ${version}`, `@${pfs}`, ...rows];
  }, "");
}

export const enableEmergencyMode: Handler = (call) => setEmergencyMode(call, true);
export const disableEmergencyMode: Handler = (call) => setEmergencyMode(call, false);

function setEmergencyMode(call: Call, enabled: boolean): Promise<void> {
  return eachTarget(call, selected(call, call.operands), "write", (target) => {
    target.volume().setEmergencyMode(enabled);
    confirm(call, `Emergency mode on "${target.text}" ${enabled ? "enabled" : "disabled"}`);
  });
}

export const connect: Handler = (call) => changeLink(call, "connect");
export const disconnect: Handler = (call) => changeLink(call, "disconnect");

function changeLink(call: Call, change: "connect" | "disconnect"): Promise<void> {
  const [remote] = call.operands;
  return eachTarget(call, selected(call), "write", (target) => target.volume()[change](remote));
}

export function status(call: Call): Promise<void> {
  return report(call, selected(call, call.operands), "read", (target) => {
    const volume = target.volume();
    return { links: volume.links(), emergencyMode: volume.emergencyMode };
  }, ({ links, emergencyMode }) => [
    links.length > 0 ? "CPYID LABEL           STATUS PATH" : "No linkages found",
    ...links.map(({ id, label, priority, target }) =>
      `${`${id}`.padStart(5)} ${padBytes(label, 15)} ---.${hex(priority, 2)} ${target}`
    ),
    ...emergencyMode ? ["Emergency mode is enabled"] : [],
  ]);
}
