import { spawn, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeRecord } from '@caravan/platform';

/** Keeps the last line that it has read, and kills those processes when its input ends. */
const REAPER = 'while read -r line; do pids=$line; done; [ -z "$pids" ] || kill -KILL $pids';

/** A shell that outlives a killed supervisor just long enough to end the supervisor's children. */
export class Reaper {
  private readonly shell = spawn('/bin/sh', ['-c', REAPER, 'caravan-reaper'], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  private readonly ended = new Promise((resolve) => this.shell.once('close', resolve));

  constructor() {
    // Without it the node still runs, and the next start ends what a kill has left.
    for (const emitter of [this.shell, this.shell.stdin]) emitter.on('error', () => undefined);
  }

  watch(pids: readonly number[]): void {
    this.shell.stdin.write(`${pids.join(' ')}\n`);
  }

  async dismiss(): Promise<void> {
    this.shell.stdin.end('\n');
    await this.ended;
  }
}

function commandLineOf(pid: number): string {
  try {
    if (existsSync('/proc/self')) return readFileSync(`/proc/${pid}/cmdline`, 'utf8');
    return spawnSync('ps', ['-ww', '-o', 'args=', '-p', String(pid)]).stdout.toString();
  } catch {
    return '';
  }
}

/**
 * Ends what an earlier run on this folder left, if its reaper was killed too. A process counts only
 * if its command line names this folder: its ID may have been reused, or the folder may be a copy.
 */
export async function endOrphans(earlier: NodeRecord, configFile: string): Promise<void> {
  const isOurs = (pid: number): boolean => commandLineOf(pid).includes(dirname(configFile) + sep);
  for (const { pid } of earlier.processes) {
    while (isOurs(pid)) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
      }
      await sleep(20);
    }
  }
}
