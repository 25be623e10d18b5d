import { readFileSync } from 'node:fs';
import { DocumentError } from './document-error.js';
import { whyUnreadable } from './file-failures.js';

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes UTF-8 or UTF-16, drops a byte-order mark, and ends every line with a line feed. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (cause) {
    const lines = new TextDecoder(encoding).decode(bytes).split(/\r\n?|\n/);
    const line = lines.findIndex((text) => text.includes('\ufffd')) + 1;
    const message = `this is not ${encoding.toUpperCase()} text; save the file as UTF-8`;
    throw new DocumentError(file, [{ line, message }], { cause });
  }
}

export function readText(file: string): string {
  let bytes: Uint8Array;
  try {
    bytes = readFileSync(file);
  } catch (cause) {
    throw new DocumentError(file, [{ message: whyUnreadable(cause) }], { cause });
  }
  return decodeText(bytes, file);
}
