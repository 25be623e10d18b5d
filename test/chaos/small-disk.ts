import { spawn } from 'node:child_process';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { owned, tempDir } from '../harness/index.js';

const MOUNT = 'mount -t tmpfs -o "size=$2" tmpfs "$1" && cd "$1" && echo mounted && exec cat';
const BLOCK = Buffer.alloc(4 * 2 ** 20);
const TOP_UP_MS = 20;

/** A small file system in a mount namespace of its own, which ends with this process. */
export class SmallDisk {
  private constructor(readonly path: string) {}

  /** Gives nothing where the system allows no such namespace. */
  static make(bytes: number): Promise<SmallDisk | undefined> {
    const args = ['--map-root-user', '--mount', 'sh', '-c', MOUNT, 'sh', tempDir(), `${bytes}`];
    const holder = owned(spawn('unshare', args, { stdio: ['pipe', 'pipe', 'ignore'] }));
    return new Promise((resolve) => {
      holder.stdout.once('data', () => resolve(new SmallDisk(`/proc/${holder.pid}/cwd`)));
      holder.once('error', () => resolve(undefined)).once('exit', () => resolve(undefined));
    });
  }

  /** Takes every free byte, also those that are freed later. Returns what gives them back. */
  fill(): () => void {
    const ballast = join(this.path, 'ballast');
    const topUp = (): void => {
      try {
        for (;;) appendFileSync(ballast, BLOCK);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOSPC') throw error;
      }
    };
    topUp();
    const timer = setInterval(topUp, TOP_UP_MS);
    return () => {
      clearInterval(timer);
      rmSync(ballast, { force: true });
    };
  }
}
