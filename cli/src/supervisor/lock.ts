import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readNodeRecord } from '@caravan/platform';
import { UsageError } from '../exit.js';

const ATTEMPTS = 6;
/** What a socket's address has room for, on Linux and on macOS. */
const MAX_SOCKET_PATH_BYTES = 100;

/** Gives `use` a short path to a socket, which it must bind or dial before it returns. */
function atSocket<T>(folder: string, name: string, use: (path: string) => T): T {
  const path = join(folder, name);
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return use(path);
  const before = process.cwd();
  process.chdir(folder);
  try {
    return use(`./${name}`);
  } finally {
    process.chdir(before);
  }
}

async function isHeld(folder: string, name: string): Promise<boolean> {
  const socket = atSocket(folder, name, (path) => connect(path));
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT'].includes((error as NodeJS.ErrnoException).code ?? '');
  } finally {
    socket.destroy();
  }
}

/**
 * Takes a data folder for this process, and returns the function that gives it back.
 *
 * The lock is a listening socket, which the kernel closes however the process ends, and which no
 * reused process ID can imitate. Each contender listens first and looks for others second, so of two
 * that start together at least one sees the other.
 */
export async function lockDataFolder(data: string): Promise<() => void> {
  const folder = join(data, 'run');
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const own = `lock-${randomBytes(4).toString('hex')}`;
    const server = createServer((socket) => socket.destroy()).unref();
    await once(
      atSocket(folder, own, (path) => server.listen(path)),
      'listening',
    );
    const release = (): void => {
      server.close();
      rmSync(join(folder, own), { force: true });
    };
    const others = readdirSync(folder).filter((name) => name.startsWith('lock-') && name !== own);
    const held = await Promise.all(others.map((name) => isHeld(folder, name)));
    if (!held.includes(true)) {
      for (const name of others) rmSync(join(folder, name), { force: true });
      return release;
    }
    release();
    await sleep(randomInt(50, 250));
  }
  const pid = readNodeRecord(data)?.pid;
  throw new UsageError(
    `${data} is in use by a running node${pid ? ` (process ${pid})` : ''}. ` +
      'Stop that one, or give this one another --data folder.',
  );
}
