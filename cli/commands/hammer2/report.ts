/** How the directives choose their locations and print their results. */
import { type AccessOptions, InputError } from "../../../api/base.ts";
import type { EachOptions } from "../../../api/hammer2.ts";
import type { CallOf } from "../../framework/command.ts";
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
export function selected({ select }: Selection, given: readonly string[]): readonly string[] {
  if (given.length > 0) return given;
  if (select !== undefined) return [select];
  if (isHereInMount()) return ["."];
  throw new InputError("this directive needs an image; name one with -s IMAGE");
}

/** Like `selected`, but the last resort is every mounted file system. */
export function selectedOrMounted(
  options: Selection,
  given: readonly string[],
  access: AccessOptions,
): readonly string[] {
  if (given.length > 0 || options.select !== undefined) return selected(options, given);
  return everyMount("hammer2", access, "name one with -s IMAGE");
}

/** Calls `action` with the one location that `selected` gives, and names that in any error. */
export async function atSelected(
  options: Selection,
  given: readonly string[],
  action: (location: string) => Promise<void>,
): Promise<void> {
  const [location] = selected(options, given);
  await action(location).catch((error) => reportError(error, location));
}

/**
 * Calls the library function `run` on `where`. Prints the `lines` of each result as it comes, or with
 * --json all results as one array.
 */
export async function report<Where, Result>(
  { options: style, access }: Pick<CallOf<Style>, "options" | "access">,
  where: Where,
  run: (where: Where, options: EachOptions<Result>) => Promise<Result[]>,
  lines: (result: Result) => string[],
): Promise<void> {
  let count = 0;
  const onResult = (result: Result): void => {
    if (style.spaced && count++ > 0) print();
    for (const line of lines(result)) say(style, line);
  };
  if (style.json) printJson(await run(where, access));
  else await run(where, { ...access, onResult });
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
