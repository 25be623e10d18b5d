import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { type Bundle, BundleFormatError, decodeBundle, detectFormat } from '@caravan/bundle';
import { decodeText, DocumentError } from '@caravan/documents';
import { UsageError } from './exit.js';
import { parseHex } from './inspect/hex.js';

/** The file commands hold a bundle in memory, and Node reads no more than this in one piece. */
const MAX_FILE_BYTES = 2 ** 31 - 1;
const MAX_HEX_BYTES = 64 * 2 ** 20;
const SNIFFED_BYTES = 64;

const READ_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission to read it is denied',
  EISDIR: 'this is a folder, not a file',
};

/** What people take for a bundle, by its first bytes in hexadecimal. */
const LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/^64746e21/, 'a recorded TCPCL session, which has bundles inside its segments'],
  [/^(0a0d0d0a|d4c3b2a1|a1b2c3d4)/, 'a packet capture; export the bytes of one bundle from it'],
  [/^1f8b/, 'compressed with gzip'],
];

export interface BundleFile {
  /** The path, or "standard input". */
  readonly name: string;
  /** The bundle's bytes, also where the file had them as hexadecimal text. */
  readonly bytes: Uint8Array;
  readonly bundle: Bundle;
}

function limitFor(start: Uint8Array): number {
  return detectFormat(start) ? MAX_FILE_BYTES : MAX_HEX_BYTES;
}

/** Stops just past the limit, so that an endless input ends. */
async function readStream(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > limitFor(chunks[0]!)) break;
  }
  return Buffer.concat(chunks);
}

async function readInput(path: string, name: string): Promise<Buffer> {
  try {
    if (path === '-') return await readStream(process.stdin);
    const stats = await stat(path);
    const isOrdinary = stats.isFile() && stats.size <= MAX_FILE_BYTES;
    return await (isOrdinary ? readFile(path) : readStream(createReadStream(path)));
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    throw new UsageError(`${name}: ${READ_FAILURES[code] ?? message}`, { cause });
  }
}

/** Whether it starts with visible ASCII, in UTF-8 or UTF-16 and after any byte-order mark. */
function looksLikeText(bytes: Buffer): boolean {
  const start = bytes.toString('latin1', 0, SNIFFED_BYTES);
  const unmarked = start.replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/, '');
  return unmarked !== start || /^(\0?[\s!-~]\0?){2}/.test(start);
}

/** Text that starts with a letter from p to z, or with a brace, has the first byte of bp7-draft00. */
function isProse(bytes: Uint8Array): boolean {
  return /^[\s!-~]{8,}$/.test(Buffer.from(bytes.subarray(0, SNIFFED_BYTES)).toString('latin1'));
}

function verdictOn(bytes: Uint8Array): string {
  if (bytes.length === 0) return 'empty';
  if (isProse(bytes)) return 'this is text, and neither hexadecimal nor a bundle';
  const format = detectFormat(bytes);
  return format ? `not a valid ${format} bundle` : 'not a bundle';
}

function bundleBytes(content: Buffer, name: string): Uint8Array {
  if (content.length > limitFor(content)) {
    throw new UsageError(
      `${name}: a file may hold 2 GiB of a bundle, or 64 MiB of hexadecimal text`,
    );
  }
  if (detectFormat(content)) return content;
  const start = content.toString('hex', 0, 4);
  const lookalike = LOOKALIKES.find(([pattern]) => pattern.test(start));
  if (lookalike) throw new UsageError(`${name}: version at byte 0: this is ${lookalike[1]}`);
  if (!looksLikeText(content)) return content;
  try {
    return parseHex(decodeText(content, name), name);
  } catch (cause) {
    if (!(cause instanceof DocumentError)) throw cause;
    const why = `version at byte 0: no bundle starts with ${start.slice(0, 2)}`;
    throw new UsageError(`${cause.message} (read as hexadecimal text; as bytes, ${why})`, {
      cause,
    });
  }
}

/**
 * Reads one bundle, as bytes or as hexadecimal text, from a file or from standard input (`-`).
 * Throws a `UsageError`, whose cause is the `BundleFormatError` if the bundle is malformed.
 */
export async function readBundleFile(path: string): Promise<BundleFile> {
  const name = path === '-' ? 'standard input' : path;
  const bytes = bundleBytes(await readInput(path, name), name);
  try {
    return { name, bytes, bundle: decodeBundle(bytes) };
  } catch (cause) {
    if (!(cause instanceof BundleFormatError)) throw cause;
    throw new UsageError(`${name}: ${verdictOn(bytes)}: ${cause.message}`, { cause });
  }
}
