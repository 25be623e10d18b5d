import { paint, printable, printableLines, type Colour } from './text.js';

/** Writes a line of a result. Pass text from outside through `printable` first. */
export function print(line = ''): void {
  process.stdout.write(`${line}\n`);
}

/** Writes progress or a warning to standard error, escaped. */
export function note(message: string): void {
  process.stderr.write(`${printableLines(message)}\n`);
}

/** One line of JSON that is safe on a terminal. Bytes are in base64, and a bigint is a string. */
export function toJson(value: unknown): string {
  function replace(this: Record<string, unknown>, key: string, converted: unknown): unknown {
    const original = this[key];
    if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
    return typeof converted === 'bigint' ? String(converted) : converted;
  }
  return printable(JSON.stringify(value, replace));
}

export function printJson(value: unknown): void {
  print(toJson(value));
}

export type Cell = string | number | { readonly text: string; readonly colour: Colour };

function textOf(cell: Cell): string {
  if (typeof cell === 'number') return cell.toLocaleString('en');
  return printable(typeof cell === 'string' ? cell : cell.text);
}

/** Aligns and escapes the cells. Columns of numbers are set to the right. Headings may be []. */
export function printTable(
  headings: readonly string[],
  rows: readonly (readonly Cell[])[],
  indent = '',
): void {
  const head = headings.map((text): Cell => ({ text: text.toUpperCase(), colour: 'dim' }));
  const all = head.length > 0 ? [head, ...rows] : rows;
  const widths: number[] = [];
  for (const row of all) {
    row.forEach((cell, at) => (widths[at] = Math.max(widths[at] ?? 0, textOf(cell).length)));
  }
  for (const row of all) {
    const cells = row.map((cell, at) => {
      const text = textOf(cell);
      const padding = ' '.repeat((widths[at] ?? 0) - text.length);
      const shown = typeof cell === 'object' ? paint(cell.colour, text) : text;
      return typeof rows[0]?.[at] === 'number' ? padding + shown : shown + padding;
    });
    print(`${indent}${cells.join('  ')}`.trimEnd());
  }
}
