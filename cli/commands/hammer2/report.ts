/** How the directives choose their locations and print their results. */
import { type AccessOptions, InputError } from "../../../api/base.ts";
import { everyMount, isHereInMount } from "../../framework/mounts.ts";
import { print, printJson, reportError, shown } from "../../framework/output.ts";

interface Selection {
  select: string | undefined;
}

interface Style {
  json?: boolean;
  quiet?: number;
  /** Whether a blank line comes between two results. */
  spaced?: boolean;
}

/** The locations given, or else the one that -s selects, or else a mounted working directory. */
export async function selected(
  { select }: Selection,
  given: readonly string[] = [],
): Promise<readonly string[]> {
  if (given.length > 0) return given;
  if (select !== undefined) return [select];
  if (await isHereInMount()) return ["."];
  throw new InputError("this directive needs an image; name one with -s IMAGE");
}

/** Like `selected`, but the last resort is every mounted file system. */
export function selectedOrMounted(
  options: Selection,
  given: readonly string[],
  access: AccessOptions,
): Promise<readonly string[]> {
  if (given.length > 0 || options.select !== undefined) return selected(options, given);
  return everyMount("hammer2", access, "name one with -s IMAGE");
}

/** Calls `action` with the one location that `selected` gives, and names that in any error. */
export async function atSelected(
  options: Selection,
  given: readonly string[],
  action: (location: string) => Promise<void>,
): Promise<void> {
  const [location] = await selected(options, given);
  await action(location).catch((error) => reportError(error, location));
}

/** Prints the `lines` of each result as `run` gives it, or with --json all results as one array. */
export async function report<Result>(
  style: Style,
  run: (onResult: (result: Result) => void) => Promise<unknown>,
  lines: (result: Result) => string[],
): Promise<void> {
  const results: Result[] = [];
  await run((result) => {
    results.push(result);
    if (style.json) return;
    if (style.spaced && results.length > 1) print();
    for (const line of lines(result)) say(style, line);
  });
  if (style.json) printJson(results);
}

/** Like `report`, for a directive that takes one location. */
export async function reportOne<Result extends object>(
  options: Selection & Style,
  given: readonly string[],
  run: (location: string) => Promise<Result>,
  lines: (result: Result) => string[],
): Promise<void> {
  const results: object[] = [];
  await atSelected(options, given, async (location) => {
    const result = await run(location);
    results.push({ location, ...result });
    if (!options.json) lines(result).forEach((line) => say(options, line));
  });
  if (options.json) printJson(results);
}

/** Prints a line unless -q is given. Only the tabs between the columns stay unescaped. */
export function say({ quiet }: Style, ...columns: string[]): void {
  if (!quiet) print(columns.map(shown).join("\t"));
}
