import { randomBytes } from 'node:crypto';
import { mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';

/** Replaces a file that only its owner may read. After a crash it is the old one or the new. */
export async function writePrivateFile(file: string, content: string): Promise<void> {
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const draft = `${file}.${randomBytes(4).toString('hex')}.tmp`;
  try {
    const handle = await open(draft, 'wx', 0o600);
    try {
      await handle.writeFile(content);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(draft, file);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
}

export async function readIfPresent(file: string): Promise<string | undefined> {
  try {
    return await readFile(file, 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/** Writes nothing if nothing has changed, so that a node also starts on a full disk. */
export async function updatePrivateFile(file: string, content: string): Promise<void> {
  if ((await readIfPresent(file)) !== content) await writePrivateFile(file, content);
}

/** The content of a file, which is made if it is missing. */
export async function readOrMake(file: string, make: () => string): Promise<string> {
  const found = await readIfPresent(file);
  if (found !== undefined) return found;
  const content = make();
  await writePrivateFile(file, content);
  return content;
}
