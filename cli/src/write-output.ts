import { writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { whyUnwritable } from '@caravan/documents';
import { UsageError } from './exit.js';

export function checkOneOutput({ json, out }: { json?: boolean; out?: string }): void {
  if (json && out === '-') {
    throw new UsageError('--json and --out - both write to standard output; give --out a file');
  }
}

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
    throw new UsageError(`--out ${path}: ${whyUnwritable(cause)}`, { cause });
  }
}
