import { styleText } from 'node:util';

export { printable, printableLines } from '@caravan/wording';

export type Colour = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';

/** Colours text for standard output, if that is a terminal which wants colour. */
export function paint(colour: Colour, text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(colour, text) : text;
}
