import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BusNames, type Config } from '@caravan/platform';
import { updatePrivateFile } from '../credentials/files.js';
import { UsageError } from '../exit.js';

/** Raise it with any change to the folder that an earlier Caravan would misread. */
const FOLDER_VERSION = 1;

export interface Identity {
  readonly version: number;
  readonly id: string;
  readonly namespace: string;
}

const identityFile = (data: string): string => join(data, 'identity.json');

/** Whose data a folder holds, if anybody's. A folder from a newer Caravan is refused untouched. */
export function readIdentity(data: string): Identity | undefined {
  const file = identityFile(data);
  if (!existsSync(file)) return undefined;
  let identity: Partial<Identity> | null = null;
  try {
    identity = JSON.parse(readFileSync(file, 'utf8')) as Partial<Identity> | null;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  const { version, id, namespace } = identity ?? {};
  if (typeof version === 'number' && version > FOLDER_VERSION) {
    throw new UsageError(
      `${data} was written by a newer Caravan (folder version ${version}; this one reads up to ` +
        `${FOLDER_VERSION}). Nothing was changed: run the newer Caravan on it.`,
    );
  }
  if (typeof version !== 'number' || typeof id !== 'string' || typeof namespace !== 'string') {
    throw new UsageError(`${file} is damaged. Restore it, or remove it and give the node's --id.`);
  }
  return { version, id, namespace };
}

/** Under another name the node would not find the bundles and keys that it holds. */
export function checkIdentity(config: Config): void {
  const identity = readIdentity(config.data);
  if (identity === undefined) return;
  if (identity.id !== config.id) {
    throw new UsageError(
      `${config.data} holds the node ${identity.id}, not ${config.id}. ` +
        'Leave the ID out to resume that node, or give this one another --data folder.',
    );
  }
  if (identity.namespace !== new BusNames(config).namespace) {
    throw new UsageError(
      `bus.namespace: the node in ${config.data} keeps its bundles under ` +
        `"${identity.namespace}". Set it to that, or use another --data folder.`,
    );
  }
}

export async function rememberIdentity(config: Config): Promise<void> {
  const { namespace } = new BusNames(config);
  const identity: Identity = { version: FOLDER_VERSION, id: config.id, namespace };
  await updatePrivateFile(identityFile(config.data), `${JSON.stringify(identity)}\n`);
}
