import { randomUUID } from 'node:crypto';
import { closeSync, fsyncSync, openSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Puts a file or folder on disk, unless it has just been removed. */
export function flush(path: string): void {
  let descriptor: number;
  try {
    descriptor = openSync(path, 'r');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return;
    throw error;
  }
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** SoftHSM never flushes what it writes. */
export function flushTree(folder: string): void {
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.lock')) flush(join(folder, name));
  }
  flush(folder);
}

/** Readers see the old contents or the new, never a part. */
export function replaceFile(file: string, contents: string, mode = 0o600): void {
  const draft = `${file}.${randomUUID()}`;
  writeFileSync(draft, contents, { mode });
  renameSync(draft, file);
}
