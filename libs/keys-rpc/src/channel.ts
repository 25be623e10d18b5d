import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import type { Config } from '@caravan/platform';
import { credentials, type ChannelCredentials, type ClientOptions } from '@grpc/grpc-js';
import { replicasAt } from './discovery.js';

export const DEFAULT_KEYS_ADDRESS = '127.0.0.1:4551';
/** Names the operator on whose behalf the gateway calls. */
export const ACTOR_HEADER = 'caravan-actor-bin';

/** For both ends. A peer that has stopped is noticed within eleven seconds. */
export const TRANSPORT_OPTIONS = {
  'grpc.max_receive_message_length': 64 * 2 ** 20,
  'grpc.keepalive_time_ms': 3000,
  'grpc.keepalive_timeout_ms': 8000,
  'grpc.enable_channelz': 0,
  'grpc-node.flow_control_window': 2 * 2 ** 20,
};

const CLIENT_OPTIONS: ClientOptions = {
  ...TRANSPORT_OPTIONS,
  // Only the key service's certificate has this name, so no other service can stand in for it.
  'grpc.ssl_target_name_override': 'keys',
  'grpc.service_config': JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
  'grpc.service_config_disable_resolution': 1,
  'grpc.dns_min_time_between_resolutions_ms': 2000,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 1000,
};

export function readTlsFiles(
  config: Config,
  holder: string,
): Record<'ca' | 'cert' | 'key', Buffer> {
  const read = (name: string): Buffer => readFileSync(join(config.credentials, holder, name));
  return { ca: read('ca.pem'), cert: read('cert.pem'), key: read('key.pem') };
}

/** The arguments for a gRPC client of the key service, as one holder of credentials. */
export function keysChannel(
  config: Config,
  holder: string,
): [string, ChannelCredentials, ClientOptions] {
  const { ca, cert, key } = readTlsFiles(config, holder);
  const address = config.keys.address ?? config.keys.listen ?? DEFAULT_KEYS_ADDRESS;
  return [replicasAt(address), credentials.createSsl(ca, key, cert), CLIENT_OPTIONS];
}

/** Writes one message, and waits until the transport has taken it or the call has ended. */
export function sendInTurn(call: Writable, message: unknown, ended: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(ended.reason as Error);
    if (ended.aborted) return abort();
    ended.addEventListener('abort', abort, { once: true });
    call.write(message, () => {
      ended.removeEventListener('abort', abort);
      resolve();
    });
  });
}
