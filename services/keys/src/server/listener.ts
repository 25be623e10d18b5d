import { promisify } from 'node:util';
import {
  KeyServiceService,
  type CryptoServiceServer,
  type KeyServiceServer,
} from '@caravan/contracts';
import {
  CRYPTO_SERVICE,
  DEFAULT_KEYS_ADDRESS,
  readTlsFiles,
  TRANSPORT_OPTIONS,
} from '@caravan/keys-rpc';
import type { Config } from '@caravan/platform';
import { addIntrospection } from '@caravan/reflection';
import { Server, ServerCredentials } from '@grpc/grpc-js';

const DRAIN_MS = 8000;
const MAX_CALLS_PER_CONNECTION = 64;

export interface Services {
  readonly crypto: CryptoServiceServer;
  readonly management: KeyServiceServer;
  isServing(): boolean;
}

/** Serves over mutual TLS. Gives the function that drains and stops. */
export async function listen(config: Config, services: Services): Promise<() => Promise<void>> {
  const limits = { 'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION };
  const server = new Server({ ...TRANSPORT_OPTIONS, ...limits });
  server.addService(CRYPTO_SERVICE, services.crypto);
  server.addService(KeyServiceService, services.management);
  const draining = new AbortController();
  const condition = { isServing: () => services.isServing(), signal: draining.signal };
  addIntrospection(server, [CRYPTO_SERVICE, KeyServiceService], condition);

  const address = config.keys.listen ?? DEFAULT_KEYS_ADDRESS;
  const { ca, cert, key } = readTlsFiles(config, 'keys');
  const credentials = ServerCredentials.createSsl(
    ca,
    [{ private_key: key, cert_chain: cert }],
    true,
  );
  try {
    await promisify(server.bindAsync.bind(server))(address, credentials);
  } catch (cause) {
    throw new Error(`keys.listen: cannot listen on ${address}: ${(cause as Error).message}`, {
      cause,
    });
  }

  return async () => {
    draining.abort();
    const lastResort = setTimeout(() => server.forceShutdown(), DRAIN_MS);
    await new Promise((resolve) => server.tryShutdown(resolve));
    clearTimeout(lastResort);
  };
}
