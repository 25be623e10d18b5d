import { join } from 'node:path';
import {
  busAddress,
  busLeavesLoopback,
  formatAddress,
  isLoopback,
  type Address,
} from '@caravan/platform';

/** Servers reach each other this far above their client ports: 6222 for 4222. */
const ROUTE_PORT_OFFSET = 2000;

export interface BusServerOptions {
  /** All servers, as in `bus.servers`. */
  readonly servers: readonly string[];
  /** Which of them this is. */
  readonly index: number;
  readonly storeDir: string;
  readonly canFlush: boolean;
  /** Entries for the `accounts` block. */
  readonly accounts: string;
  /** Where the server finds `ca.pem`, `cert.pem` and `key.pem`. */
  readonly tlsDir: string;
  /** Without it, any certificate of the node's authority could join the cluster as a server. */
  readonly routePassword: string;
}

const confString = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`;

function listenAddress({ host, port }: Address, offset = 0): string {
  return confString(
    formatAddress({ host: isLoopback(host) ? host : '0.0.0.0', port: port + offset }),
  );
}

function tlsBlock({ servers, tlsDir }: BusServerOptions): string[] {
  if (!busLeavesLoopback(servers)) return [];
  const file = (name: string): string => confString(join(tlsDir, name));
  return [`tls { cert_file: ${file('cert.pem')}, key_file: ${file('key.pem')}, timeout: 10 }`];
}

function clusterBlock(options: BusServerOptions, own: Address): string[] {
  const { servers, tlsDir, routePassword } = options;
  if (servers.length === 1) return [];
  const routes = servers.map(busAddress).map(({ host, port }) => {
    const address = formatAddress({ host, port: port + ROUTE_PORT_OFFSET });
    return `    ${confString(`nats://route:${routePassword}@${address}`)}`;
  });
  const verified = `, ca_file: ${confString(join(tlsDir, 'ca.pem'))} }`;
  return [
    'cluster {',
    '  name: caravan',
    `  listen: ${listenAddress(own, ROUTE_PORT_OFFSET)}`,
    `  authorization { user: route, password: ${confString(routePassword)}, timeout: 10 }`,
    ...tlsBlock(options).map((block) => `  ${block.replace(/ }$/, () => verified)}`),
    ...['  routes: [', ...routes, '  ]'],
    '}',
  ];
}

/** The configuration file of one nats-server. */
export function busServerConfig(options: BusServerOptions): string {
  const { servers, index, storeDir, canFlush, accounts } = options;
  const own = busAddress(servers[index] ?? '');
  return [
    '# Written by Caravan, which replaces it when the configuration changes.',
    `server_name: caravan-${index}`,
    `listen: ${listenAddress(own)}`,
    'max_payload: 8MB',
    'max_pending: 256MB',
    '# A replica that hangs gets a share of the requests until it is dropped.',
    'ping_interval: "2s"',
    'ping_max: 2',
    'authorization { timeout: 10 }',
    ...tlsBlock(options),
    'jetstream {',
    `  store_dir: ${confString(storeDir)}`,
    "  # The node keeps its own quotas. The server's default shrinks as the disk fills.",
    '  max_file_store: 1PB',
    ...(canFlush ? ['  sync_interval: always'] : []),
    '}',
    ...clusterBlock(options, own),
    `accounts {\n${accounts}}\n`,
  ].join('\n');
}
