/** Lays out columns as DragonFly's tools do. The library's dumps write numbers in the same way. */
import { encodeName } from "../../api/base.ts";
import { dragonflyText } from "../../api/inspect.ts";

export const { blockTypeText, countText, fixed, hex, pfsLine, sizeText, timeText } = dragonflyText;

/** Pads to a width in bytes, as C does. */
export function padBytes(text: string, width: number): string {
  return text + " ".repeat(Math.max(0, width - encodeName(text).length));
}

export function widestBytes(texts: readonly string[]): number {
  return texts.reduce((width, text) => Math.max(width, encodeName(text).length), 0);
}
