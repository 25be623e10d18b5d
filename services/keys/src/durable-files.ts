import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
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

/** Readers see the old contents or the new. Nothing is written if they are the same: the disk may be full. */
export function updateFile(file: string, contents: string | Buffer, mode = 0o600): void {
  if (existsSync(file) && readFileSync(file).equals(Buffer.from(contents))) return;
  const draft = `${file}.${randomUUID()}`;
  try {
    writeFileSync(draft, contents, { mode, flush: true });
    renameSync(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
}
