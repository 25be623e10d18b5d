import { writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { UsageError } from './exit.js';

const WRITE_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'its folder does not exist',
  EACCES: 'permission to write it is denied',
  EISDIR: 'this is a folder; name a file',
  ENOSPC: 'the disk is full',
};

/** Writes the parts, without joining them, to a file or to standard output (`-`). */
export async function writeOutput(
  path: string,
  parts: readonly Uint8Array[],
  mode?: number,
): Promise<void> {
  try {
    await (path === '-'
      ? pipeline(parts, process.stdout, { end: false })
      : writeFile(path, parts, { mode }));
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    throw new UsageError(`--out ${path}: ${WRITE_FAILURES[code] ?? message}`, { cause });
  }
}
