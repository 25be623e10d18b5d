/** Controls, and the invisible characters that reorder or hide text. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

function escapeUnits(character: string): string {
  const units = character.split('').map((unit) => unit.charCodeAt(0));
  return units.map((unit) => `\\u${unit.toString(16).padStart(4, '0')}`).join('');
}

/** Makes text from a peer or a file safe for one line of a terminal or a page. The escapes are JSON's. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escapeUnits);
}

/** The same for text that may have several lines, and tabs. */
export function printableLines(text: string): string {
  return text.replace(UNSAFE, (found) => ('\n\t'.includes(found) ? found : escapeUnits(found)));
}
