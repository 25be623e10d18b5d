import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from '@caravan/client';
import { messageOf, parseAddress, readNodeRecord, type NodeRecord } from '@caravan/platform';
import { Option, type Command } from 'commander';
import { NegativeAnswer, UsageError } from './exit.js';
import { note } from './terminal/output.js';

export interface NodeOptions {
  readonly data?: string | undefined;
  readonly api?: string | undefined;
  readonly credentials?: string | undefined;
}

const DEFAULT_DATA = 'caravan-data';
/** A command that follows `caravan up &` may be here before the node is. */
const START_GRACE_MS = 5000;
const START_MS = 30_000;

/** Adds the options by which a command finds its node. */
export function withNodeOptions(command: Command): Command {
  const option = (flags: string, description: string, variable: string): Option =>
    new Option(flags, description).env(variable).helpGroup('Finding the node:');
  return command
    .addOption(option('--data <dir>', `its data folder (default: ${DEFAULT_DATA})`, 'CARAVAN_DATA'))
    .addOption(option('--api <host:port>', 'its API, with --credentials', 'CARAVAN_API'))
    .addOption(
      option(
        '--credentials <dir>',
        "a folder from `caravan access issue` (default: the operator's, under --data)",
        'CARAVAN_CREDENTIALS',
      ),
    );
}

function recordIn(data: string): NodeRecord | undefined {
  try {
    return readNodeRecord(data);
  } catch (error) {
    const advice = 'use --api HOST:PORT with --credentials DIR';
    throw new UsageError(`cannot read ${data}: ${(error as Error).message}; ${advice}`);
  }
}

function isAlive({ pid, state }: NodeRecord): boolean {
  try {
    return state !== 'stopped' && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** Whether the options name a node, or one runs in the default folder. */
export function hasNode({ data, api }: NodeOptions): boolean {
  if (data !== undefined || api !== undefined) return true;
  const record = readNodeRecord(DEFAULT_DATA);
  return record?.state === 'running' && isAlive(record);
}

function noNodeIn(data: string): string {
  return `no node is running in ${resolve(data)}`;
}

/** For a command that was told to wait. A node on a busy machine may be slow to show itself. */
export async function awaitLaunch(
  { api, data = DEFAULT_DATA }: NodeOptions,
  waitMs: number,
): Promise<void> {
  if (api !== undefined) return;
  let isTold = false;
  for (const since = performance.now(); performance.now() - since < waitMs; await sleep(100)) {
    const record = recordIn(data);
    if (record && isAlive(record)) return;
    if (isTold || performance.now() - since < START_GRACE_MS) continue;
    note(`caravan: waiting, since ${noNodeIn(data)}`);
    isTold = true;
  }
}

/** Waits for a node that is starting. One that cannot finish starting may still say why. */
async function findApi(data: string, patienceMs: number): Promise<string> {
  for (const since = performance.now(); ; await sleep(100)) {
    const record = recordIn(data);
    const waitedMs = performance.now() - since;
    if (record && isAlive(record)) {
      if (record.state === 'running' || waitedMs > Math.min(patienceMs, START_MS))
        return record.api;
    } else if (waitedMs > Math.min(patienceMs, START_GRACE_MS)) {
      throw new (record ? NegativeAnswer : UsageError)(
        `${noNodeIn(data)}; start one with \`caravan up\`, ` +
          'or name another with --data DIR, or with --api HOST:PORT and --credentials DIR',
      );
    }
  }
}

/** The folder that has the credentials of all the node's holders. */
export function credentialsFolder({ data = DEFAULT_DATA }: NodeOptions): string {
  return recordIn(data)?.credentials ?? join(data, 'credentials');
}

function checkApi(api: string): void {
  try {
    parseAddress(api);
  } catch (cause) {
    throw new UsageError(`--api ${messageOf(cause)}`, { cause });
  }
}

/** The caller closes the connection. */
export async function connect(options: NodeOptions, patienceMs?: number): Promise<Connection> {
  const { api, data = DEFAULT_DATA } = options;
  if (api !== undefined) checkApi(api);
  if (api !== undefined && options.credentials === undefined && !existsSync(data)) {
    throw new UsageError(
      "--api needs --credentials DIR: a folder from `caravan access issue`, or credentials/operator in the node's data folder",
    );
  }
  const first = api ?? (await findApi(data, patienceMs ?? Infinity));
  return new Connection({
    // A node that is started again may choose another port.
    address: api ?? (() => recordIn(data)?.api ?? first),
    credentials: options.credentials ?? join(credentialsFolder(options), 'operator'),
    patienceMs,
    onOutage: (error) => note(`caravan: waiting, since ${error.message}`),
  });
}

/** Connects, does the work, and closes the connection whatever happens. */
export async function withConnection<T>(
  options: NodeOptions,
  work: (connection: Connection) => Promise<T>,
  patienceMs?: number,
): Promise<T> {
  const connection = await connect(options, patienceMs);
  try {
    return await work(connection);
  } finally {
    connection.close();
  }
}
