import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from '@caravan/client';
import { Option, type Command } from 'commander';
import { UsageError } from './exit.js';
import { note } from './terminal/output.js';

export interface NodeOptions {
  readonly data?: string | undefined;
  readonly api?: string | undefined;
  readonly credentials?: string | undefined;
}

const DEFAULT_DATA = 'caravan-data';
/** A command that follows `caravan up &` may be here before the node is. */
const START_GRACE_MS = 3000;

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

interface RunFile {
  readonly api: string;
  readonly credentials?: string;
}

function readRunFile(data: string): RunFile | undefined {
  try {
    return JSON.parse(readFileSync(join(data, 'run', 'node.json'), 'utf8')) as RunFile;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EACCES') return undefined;
    throw new UsageError(`${data} belongs to another user; use --api with --credentials`);
  }
}

async function awaitRunFile(data: string): Promise<RunFile> {
  for (const giveUpAt = Date.now() + START_GRACE_MS; Date.now() < giveUpAt; await sleep(100)) {
    const found = readRunFile(data);
    if (found) return found;
  }
  throw new UsageError(
    `no node is running in ${resolve(data)}; start one with \`caravan up\`, ` +
      'or name another with --data DIR, or with --api HOST:PORT and --credentials DIR',
  );
}

/** The folder that has the credentials of all the node's holders. */
export function credentialsFolder({ data = DEFAULT_DATA }: NodeOptions): string {
  return readRunFile(data)?.credentials ?? join(data, 'credentials');
}

/** The caller closes the connection. */
export async function connect(options: NodeOptions, patienceMs?: number): Promise<Connection> {
  const { api, data = DEFAULT_DATA } = options;
  if (api !== undefined && !/^(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i.test(api)) {
    throw new UsageError(`--api ${api} is not HOST:PORT, like 127.0.0.1:4550`);
  }
  const first = api ?? (await awaitRunFile(data)).api;
  return new Connection({
    // A node that is started again may choose another port.
    address: api ?? (() => readRunFile(data)?.api ?? first),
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
