/** The options and operands that the directives share. */
import { JSON_OPTION, type Operand, type Option } from "../../framework/command.ts";
import { quiet, verbose } from "../../framework/directives.ts";

export const SELECT = {
  name: "select",
  short: "s",
  value: "LOCATION",
  complete: "file",
  summary: "The file system to act on, unless an operand names one",
} as const satisfies Option;

export const PFS_TYPE = {
  name: "type",
  short: "t",
  value: "TYPE",
  choices: ["MASTER", "SLAVE", "SOFT_MASTER", "SOFT_SLAVE", "CACHE", "DUMMY"],
  summary: "The type of a new PFS; by default SLAVE with -u, else MASTER",
} as const satisfies Option;

export const CLUSTER = {
  name: "uuid",
  short: "u",
  value: "UUID",
  summary: "The cluster that a new PFS joins; by default a new one",
} as const satisfies Option;

export const MEMORY = {
  name: "memory",
  short: "m",
  value: "SIZE",
  summary: "The memory for tracking blocks in a cleanup; less of it means more passes",
} as const satisfies Option;

export const CONFIG = {
  name: "config",
  value: "DIR",
  complete: "directory",
  summary: "The directory of keys and of autoconn (default: /etc/hammer2)",
} as const satisfies Option;

export const RECURSIVE = {
  name: "recursive",
  short: "r",
  summary: "Also change everything below a directory",
} as const satisfies Option;

export const DIRECTIVE_OPTIONS: readonly Option[] = [
  SELECT,
  PFS_TYPE,
  CLUSTER,
  MEMORY,
  CONFIG,
  RECURSIVE,
  verbose("Print more"),
  quiet("Print less"),
  JSON_OPTION,
];

/** A location that -s can stand in for. */
export function location(summary: string): Operand {
  return { name: "LOCATION", optional: true, complete: "file", summary };
}

export function locations(summary: string): Operand {
  return { ...location(summary), repeats: true };
}

export const IMAGE: Operand = location("The image, or anything in it");
export const IMAGES: Operand = locations("The image, or anything in it");
export const LABEL: Operand = { name: "LABEL", summary: "The name of a PFS" };

export const ENVIRONMENT = [{ name: "HAMMERFS_CONFIG", summary: "The default for --config" }];
