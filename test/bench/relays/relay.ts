import { spawn } from 'node:child_process';
import { openSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { ConnectOptions } from '@caravan/client';
import { endProcess, owned } from '../../harness/resources.js';
import type { Keys } from '../keys.js';
import type { Scenario } from '../scenario.js';
import type { Processes } from '../usage.js';

export interface Relay {
  /** Where the source dials. */
  readonly port: number;
  readonly processes: Processes;
  readonly api?: ConnectOptions;
  log(): string;
  stop(): Promise<unknown>;
}

export interface RelayKind {
  readonly name: string;
  /** The environment variable that names the folder with its programs, if it needs one. */
  readonly variable?: string;
  start(scenario: Scenario, sinkPorts: readonly number[], keys: Keys): Promise<Relay>;
}

/** Another implementation, as one process that logs to a file in its folder. */
export async function runPeer(
  program: string,
  args: string[],
  cwd: string,
  port: number,
): Promise<Relay> {
  const logFile = join(cwd, 'log');
  const log = openSync(logFile, 'w');
  const child = owned(spawn(program, args, { cwd, stdio: ['ignore', log, log] }));
  await new Promise((resolve, reject) => child.once('spawn', resolve).once('error', reject));
  return {
    port,
    processes: { [basename(program)]: child.pid! },
    log: () => readFileSync(logFile, 'utf8'),
    stop: () => endProcess(child, 'SIGKILL'),
  };
}
