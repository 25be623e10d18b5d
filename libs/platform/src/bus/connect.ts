import { connect, type NatsConnection } from '@nats-io/transport-node';
import type { Config } from '../config/load.js';
import type { Logger } from '../log.js';
import { retryUntil } from '../retry.js';
import { BusNames, type ServiceName } from './layout.js';

/** Waits for a server, and reconnects for ever. */
export async function connectBus(
  config: Config,
  service: ServiceName,
  log: Logger,
  signal: AbortSignal,
): Promise<NatsConnection> {
  const open = (): Promise<NatsConnection> =>
    connect({
      servers: config.bus.servers,
      name: `caravan-${service}`,
      inboxPrefix: new BusNames(config).inbox(service),
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      pingInterval: 2000,
      maxPingOut: 3,
      noAsyncTraces: true,
    });
  return retryUntil(signal, open, (error) => log.warn({ err: error }, 'waiting for the bus'));
}
