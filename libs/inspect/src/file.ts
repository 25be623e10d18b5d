import { type Bundle, BundleFormatError, decodeBundle, detectFormat } from '@caravan/bundle';
import { decodeText, DocumentError } from '@caravan/documents';
import { parseHex } from './hex.js';

/** The file commands hold a bundle in memory, and Node reads no more than this in one piece. */
export const MAX_FILE_BYTES = 2 ** 31 - 1;
const MAX_HEX_BYTES = 64 * 2 ** 20;
const SNIFFED_BYTES = 64;

/** What people take for a bundle, by its first bytes in hexadecimal. */
const LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/^64746e21/, 'a recorded TCPCL session, which has bundles inside its segments'],
  [/^(0a0d0d0a|d4c3b2a1|a1b2c3d4)/, 'a packet capture; export the bytes of one bundle from it'],
  [/^1f8b/, 'compressed with gzip'],
];

/** The message names the file. The cause is the `BundleFormatError` if the bundle is malformed. */
export class BundleFileError extends Error {
  override readonly name = 'BundleFileError';
}

/** The most that a file which starts like this may hold. */
export function fileLimitFor(start: Uint8Array): number {
  return detectFormat(start) ? MAX_FILE_BYTES : MAX_HEX_BYTES;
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
  if (content.length > fileLimitFor(content)) {
    throw new BundleFileError(
      `${name}: a file may hold 2 GiB of a bundle, or 64 MiB of hexadecimal text`,
    );
  }
  if (detectFormat(content)) return content;
  const start = content.toString('hex', 0, 4);
  const lookalike = LOOKALIKES.find(([pattern]) => pattern.test(start));
  if (lookalike) throw new BundleFileError(`${name}: version at byte 0: this is ${lookalike[1]}`);
  if (!looksLikeText(content)) return content;
  try {
    return parseHex(decodeText(content, name), name);
  } catch (cause) {
    if (!(cause instanceof DocumentError)) throw cause;
    const why = `version at byte 0: no bundle starts with ${start.slice(0, 2)}`;
    throw new BundleFileError(`${cause.message} (read as hexadecimal text; as bytes, ${why})`, {
      cause,
    });
  }
}

/** Reads one bundle, as bytes or as hexadecimal text. `bytes` is the bundle in either case. */
export function decodeBundleFile(
  content: Buffer,
  name: string,
): { bytes: Uint8Array; bundle: Bundle } {
  const bytes = bundleBytes(content, name);
  try {
    return { bytes, bundle: decodeBundle(bytes) };
  } catch (cause) {
    if (!(cause instanceof BundleFormatError)) throw cause;
    throw new BundleFileError(`${name}: ${verdictOn(bytes)}: ${cause.message}`, { cause });
  }
}
