import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { decodeText, DocumentError, whyUnreadable } from '@caravan/documents';
import { assemble, KeyFileProblem, type FileSecret, type KeyFile } from './contents.js';
import { readJwks } from './jwk.js';
import { readDer, readPem, type DerObject } from './pem.js';

export const KEY_FORMATS = ['jwk', 'pem', 'der', 'hex', 'raw', 'text'] as const;
export type KeyFormat = (typeof KEY_FORMATS)[number];

export const MAX_KEY_FILE_BYTES = 2 * 1024 * 1024;
const STANDARD_INPUT = 0;
const MAX_SECRET_BYTES = 512;
/** Fewer digits than an AES-128 key has are more likely a password, unless they start with 0x. */
const MIN_BARE_HEX_DIGITS = 32;
const MAX_HEX_SLIPS = 2;
/** No key in DER is this short, and no random secret is likely to be longer. */
const MAX_AMBIGUOUS_BYTES = 64;

/** The text, however it was saved. Bytes that are not Unicode are taken as Latin-1. */
export function textOf(bytes: Uint8Array): string {
  try {
    return decodeText(bytes, '');
  } catch {
    return Buffer.from(bytes).toString('latin1');
  }
}

const hexDigits = (text: string): string => text.replace(/0x|[\s:,"']/gi, '');

/** With a slip or two it still counts, so that a mistyped key is refused and not taken as text. */
function looksLikeHex(text: string): boolean {
  const digits = hexDigits(text);
  const slips = digits.replace(/[\da-f]/gi, '').length;
  return /^\s*0x/i.test(text) || (digits.length >= MIN_BARE_HEX_DIGITS && slips <= MAX_HEX_SLIPS);
}

/**
 * Whether an editor saved these bytes, in a form that depends on the editor. Fewer than one in
 * 100,000 random secrets of 16 bytes look like that, and next to none that are longer.
 */
function looksTyped(bytes: Uint8Array, text: string): boolean {
  if (/[^\P{Cc}\t\n\r]/u.test(text.replace(/[\x80-\x9f]/g, ''))) return false;
  if (isUtf8(bytes)) return true;
  const ascii = text.replace(/[^\x20-\x7e]/g, '').length;
  const isUtf16 = text.length < bytes.length / 2;
  return text.endsWith('\n') && (isUtf16 || ascii >= 0.75 * text.length);
}

function detectFormat(bytes: Uint8Array, text: string): KeyFormat {
  const isAscii = /^[\t\n\x20-\x7e]*$/.test(text);
  if (text.includes('-----BEGIN ')) return 'pem';
  if (/["'“](kty|keys)["'”]/.test(text) || (isAscii && /^\s*[{[]/.test(text))) return 'jwk';
  if (isAscii) return looksLikeHex(text) ? 'hex' : 'text';
  if (looksTyped(bytes, text)) {
    throw new KeyFileProblem(
      'this is text with characters beyond ASCII, perhaps invisible ones, and each editor would ' +
        'make another key of it; keep to ASCII, or name the format: text (as UTF-8) or raw',
    );
  }
  const isSequence = bytes[0] === 0x30 && (bytes[1] ?? 0) >= 0x80 && (bytes[1] ?? 0) <= 0x83;
  return isSequence && bytes.length > MAX_AMBIGUOUS_BYTES ? 'der' : 'raw';
}

function secret(bytes: Uint8Array): FileSecret {
  if (bytes.length === 0) throw new KeyFileProblem('the file is empty');
  if (bytes.length > MAX_SECRET_BYTES) {
    const most = `a secret has at most ${MAX_SECRET_BYTES} bytes`;
    throw new KeyFileProblem(`this is not JWK, PEM or DER, and ${most}`);
  }
  return { kind: 'secret', bytes };
}

function readHex(text: string): FileSecret {
  const digits = hexDigits(text);
  if (/[^\da-f]/i.test(digits)) throw new KeyFileProblem('not all of it is hexadecimal digits');
  if (digits.length % 2 === 1) {
    throw new KeyFileProblem(`it has an odd number of hexadecimal digits (${digits.length})`);
  }
  return secret(Buffer.from(digits, 'hex'));
}

function readLine(text: string): FileSecret {
  const line = text.trim();
  if (line.includes('\n') || /^(ssh-\w+ |ecdsa-sha2|eyJ[\w-]+\.)/.test(line)) {
    throw new KeyFileProblem(
      'this is not a key as JWK, PEM, DER, hex, raw bytes or one line of text',
    );
  }
  return secret(Buffer.from(line));
}

async function readObjects(bytes: Uint8Array, format?: KeyFormat): Promise<DerObject[]> {
  const text = textOf(bytes);
  switch (format ?? detectFormat(bytes, text)) {
    case 'jwk':
      return readJwks(text);
    case 'pem':
      return readPem(text);
    case 'der':
      return [readDer(bytes)];
    case 'hex':
      return [readHex(text)];
    case 'text':
      return [readLine(text)];
    case 'raw':
      return [secret(bytes)];
  }
}

/** Throws a DocumentError. Without a format, it is told from the contents. */
export async function parseKeyFile(
  bytes: Uint8Array,
  file: string,
  format?: KeyFormat,
): Promise<KeyFile> {
  try {
    const objects = await readObjects(bytes, format);
    if (objects.length === 0) throw new KeyFileProblem('it holds no PEM block');
    return {
      file,
      entries: assemble(objects.filter((object) => 'kind' in object)),
      revocationLists: objects.filter((object) => 'references' in object),
    };
  } catch (error) {
    if (!(error instanceof KeyFileProblem)) throw error;
    throw new DocumentError(file, [{ message: error.message, line: error.line }]);
  }
}

/** Reads a file or a pipe up to the limit, so that a device given by mistake is soon refused. */
export function readKeyBytes(file: string): Uint8Array {
  const buffer = Buffer.alloc(MAX_KEY_FILE_BYTES + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = file === '-' ? STANDARD_INPUT : openSync(file, 'r');
    for (let count = 1; count > 0 && length < buffer.length; length += count) {
      count = readSync(descriptor, buffer, length, buffer.length - length, null);
    }
  } catch (cause) {
    throw new DocumentError(file, [{ message: whyUnreadable(cause) }], { cause });
  } finally {
    if (descriptor !== undefined && descriptor !== STANDARD_INPUT) closeSync(descriptor);
  }
  if (length <= MAX_KEY_FILE_BYTES) return Buffer.from(buffer.subarray(0, length));
  throw new DocumentError(file, [
    { message: `a key file has at most ${MAX_KEY_FILE_BYTES} bytes` },
  ]);
}

export async function readKeyFile(file: string, format?: KeyFormat): Promise<KeyFile> {
  return parseKeyFile(readKeyBytes(file), file, format);
}
