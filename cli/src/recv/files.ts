import { randomBytes } from 'node:crypto';
import { access, constants, link, mkdir, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { whyUnwritable } from '@caravan/documents';
import { UsageError } from '../exit.js';

type Chunks = AsyncIterable<Uint8Array>;

/** Writes a payload, and resolves with its path once it is safely on disk. */
export type SavePayload = (id: string, chunks: Chunks) => Promise<string>;

const MAX_NAME_LENGTH = 120;

/** A peer chooses the ID, so the name has no separator and cannot start with a dot or a dash. */
export function fileNameFor(id: string): string {
  const name = id.replace(/[^A-Za-z0-9.]+/g, '_').slice(-MAX_NAME_LENGTH);
  return name.replace(/^[._]+/, '') || 'bundle';
}

async function write(path: string, flags: string, chunks: Chunks, flush: boolean): Promise<void> {
  const file = await open(path, flags);
  try {
    for await (const chunk of chunks) await file.writeFile(chunk);
    if (flush) await file.sync();
  } finally {
    await file.close();
  }
}

/** No name that a reader could pick up exists until the payload is complete. */
async function writeThen(
  folder: string,
  chunks: Chunks,
  place: (partial: string) => Promise<string>,
): Promise<string> {
  const partial = join(folder, `.caravan-${randomBytes(8).toString('hex')}.part`);
  let path: string;
  try {
    await write(partial, 'wx', chunks, true);
    path = await place(partial);
  } finally {
    await rm(partial, { force: true });
  }
  const entries = await open(folder, 'r');
  await entries.sync().finally(() => entries.close());
  return path;
}

async function placeIfFree(partial: string, path: string): Promise<boolean> {
  try {
    await link(partial, path).catch(async (error: NodeJS.ErrnoException) => {
      if (error.code === 'EEXIST') throw error;
      // A file system with no hard links.
      await (await open(path, 'wx')).close();
      await rename(partial, path);
    });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  }
}

function intoFolder(folder: string): SavePayload {
  return (id, chunks) =>
    writeThen(folder, chunks, async (partial) => {
      for (let copy = 1; ; copy++) {
        const path = join(folder, fileNameFor(id) + (copy === 1 ? '' : `-${copy}`));
        if (await placeIfFree(partial, path)) return path;
      }
    });
}

async function choose(out: string, single: boolean): Promise<SavePayload> {
  const found = await stat(out).catch(() => undefined);
  if (found && !found.isFile() && !found.isDirectory()) {
    return (_id, chunks) => write(out, 'w', chunks, false).then(() => out);
  }
  if (found?.isFile() && !single) {
    throw new UsageError(`${out} is a file; name a folder, or add --count 1`);
  }
  const isFolder = found ? found.isDirectory() : !single || out.endsWith(sep);
  const target = found ? await realpath(out) : out;
  const folder = isFolder ? out : dirname(target);
  await mkdir(folder, { recursive: true });
  await access(folder, constants.W_OK);
  if (isFolder) return intoFolder(folder);
  return (_id, chunks) =>
    writeThen(folder, chunks, (partial) => rename(partial, target).then(() => out));
}

/** `out` is a folder, a pipe or a device. For a single payload it may also be a file. */
export async function openOutput(out: string, single: boolean): Promise<SavePayload> {
  try {
    return await choose(out, single);
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError(`cannot write to ${out}: ${whyUnwritable(error)}`);
  }
}
