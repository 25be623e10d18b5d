import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import type { Bundle } from '@caravan/bundle';
import { whyUnreadable } from '@caravan/documents';
import { BundleFileError, decodeBundleFile, fileLimitFor, MAX_FILE_BYTES } from '@caravan/inspect';
import { UsageError } from './exit.js';

export interface BundleFile {
  /** The path, or "standard input". */
  readonly name: string;
  /** The bundle's bytes, also where the file had them as hexadecimal text. */
  readonly bytes: Uint8Array;
  readonly bundle: Bundle;
}

/** Stops just past the limit, so that an endless input ends. */
async function readStream(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > fileLimitFor(chunks[0]!)) break;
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
    throw new UsageError(`${name}: ${whyUnreadable(cause)}`, { cause });
  }
}

/**
 * Reads one bundle, as bytes or as hexadecimal text, from a file or from standard input (`-`).
 * Throws a `UsageError`, whose cause is the `BundleFormatError` if the bundle is malformed.
 */
export async function readBundleFile(path: string): Promise<BundleFile> {
  const name = path === '-' ? 'standard input' : path;
  const content = await readInput(path, name);
  try {
    return { name, ...decodeBundleFile(content, name) };
  } catch (error) {
    if (!(error instanceof BundleFileError)) throw error;
    throw new UsageError(error.message, { cause: error.cause });
  }
}
