import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkPort, findNatsServer } from '@caravan/platform';
import { stringify } from 'yaml';
import { caravan } from './cli.js';
import { TestNats } from './nats.js';
import { freePort } from './ports.js';
import { tempDir } from './resources.js';

/** `caravan credentials` has the servers reach each other this far above their client ports. */
const ROUTE_PORT_OFFSET = 2000;

export interface TestCluster {
  readonly servers: readonly TestNats[];
  /** The settings that put one of the nodes on this cluster, with a copy of each stream a server. */
  settingsFor(id: string): Record<string, unknown>;
}

async function serverUrl(scheme: string): Promise<string> {
  for (;;) {
    const port = await freePort();
    try {
      await checkPort('tcp', { host: '127.0.0.1', port: port + ROUTE_PORT_OFFSET });
      await checkPort('udp', { host: '127.0.0.1', port: port + ROUTE_PORT_OFFSET });
      return `${scheme}://127.0.0.1:${port}`;
    } catch {
      continue;
    }
  }
}

/**
 * Starts servers from the files of `caravan credentials`, with accounts for each of these nodes.
 * Server N keeps its streams in `server-N` under `store`.
 */
export async function startCluster(
  nodeIds: readonly string[],
  { size = 3, tls = false, store = tempDir() } = {},
): Promise<TestCluster> {
  const folder = tempDir();
  const scheme = tls ? 'tls' : 'nats';
  const urls = await Promise.all(Array.from({ length: size }, () => serverUrl(scheme)));
  const credentialsOf = (id: string): string => join(folder, `node-${nodeIds.indexOf(id)}`);
  const [first = '', ...others] = nodeIds;
  const settingsFor = (id: string): Record<string, unknown> => ({
    id,
    credentials: credentialsOf(id),
    bus: {
      servers: urls,
      replicas: size,
      ...(tls && id !== first && { ca: join(credentialsOf(first), 'nats/ca.pem') }),
    },
  });

  async function makeCredentials(id: string, ...flags: string[]): Promise<void> {
    const file = `${credentialsOf(id)}.yaml`;
    writeFileSync(file, stringify(settingsFor(id)));
    const { status, stderr } = await caravan(['credentials', '--config', file, ...flags]);
    if (status !== 0) throw new Error(stderr);
  }
  await Promise.all(others.map((id) => makeCredentials(id)));
  await makeCredentials(
    first,
    ...['--nats-store', store],
    ...(findNatsServer()?.canFlush ? [] : ['--no-flush']),
    ...(others.length > 0 ? ['--share-with', ...others.map(credentialsOf)] : []),
  );
  const servers = urls.map(
    (url, index) => new TestNats(url, join(credentialsOf(first), `nats/server-${index}.conf`)),
  );
  await Promise.all(servers.map((server) => server.start()));
  return { servers, settingsFor };
}
