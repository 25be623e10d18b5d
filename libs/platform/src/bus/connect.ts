import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { DocumentError, readText } from '@caravan/documents';
import {
  nkeyAuthenticator,
  type ConnectionOptions,
  type NatsConnection,
  type TlsOptions,
} from '@nats-io/transport-node';
import { resolvePath, type Config } from '../config/load.js';
import type { Logger } from '../log.js';
import { retryUntil } from '../retry.js';
import { BusNames, type ServiceName } from './layout.js';
import { busAddress, busLeavesLoopback } from './servers.js';
import { connect } from './transport.js';

/** The server may be starting beside this service. */
const QUIET_WAIT_MS = 3000;
const DIAL_TIMEOUT_MS = 2000;

function tlsOptions(config: Config, folder: string): TlsOptions {
  const { servers, ca } = config.bus;
  const hosts = servers.map((server) => busAddress(server).host);
  // The node's own authority also certifies services and applications, which are not the bus.
  const isBusServer = (certificate: PeerCertificate): boolean =>
    ca === undefined
      ? certificate.subject.CN === 'nats'
      : hosts.some((host) => checkServerIdentity(host, certificate) === undefined);
  // nats.js hands these on to tls.connect.
  return {
    ca: readText(ca === undefined ? join(folder, 'ca.pem') : resolvePath(config, ca)),
    checkServerIdentity: (_: string, certificate: PeerCertificate) =>
      isBusServer(certificate) ? undefined : new Error('its certificate is not for this bus'),
  } as TlsOptions;
}

/** How a service reaches the bus: as itself, if it has a bus key, and with TLS beyond loopback. */
export function busOptions(config: Config, service: ServiceName): ConnectionOptions {
  const { servers } = config.bus;
  if (servers.length === 0) {
    const message = 'name the NATS servers, or use `caravan up`, which runs one';
    throw new DocumentError('bus.servers', [{ message }]);
  }
  const folder = join(config.credentials, service);
  const seedFile = join(folder, 'bus.nk');
  return {
    servers: servers.map((server) => server.replace(/^tls:/, 'nats:').replace(/\/$/, '')),
    name: `caravan-${service}`,
    inboxPrefix: new BusNames(config).inbox(service),
    ...(existsSync(seedFile) && { authenticator: nkeyAuthenticator(readFileSync(seedFile)) }),
    ...(busLeavesLoopback(servers) && { tls: tlsOptions(config, folder) }),
    // An address that a server gossips could be beyond loopback, and so in need of TLS.
    ignoreClusterUpdates: true,
    ignoreAuthErrorAbort: true,
    timeout: DIAL_TIMEOUT_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    pingInterval: 1500,
    maxPingOut: 3,
    noAsyncTraces: true,
  };
}

/** Waits for a server, and reconnects for ever. */
export async function connectBus(
  config: Config,
  service: ServiceName,
  log: Logger,
  signal: AbortSignal,
): Promise<NatsConnection> {
  const options = busOptions(config, service);
  const quietUntil = performance.now() + QUIET_WAIT_MS;
  let reported = '';
  return retryUntil(signal, () =>
    connect(options).catch((error: unknown) => {
      if (performance.now() > quietUntil && String(error) !== reported) {
        reported = String(error);
        log.warn({ err: error }, `waiting for the bus at ${config.bus.servers.join(', ')}`);
      }
      throw error;
    }),
  );
}
