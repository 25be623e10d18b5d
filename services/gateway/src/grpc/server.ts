import { promisify } from 'node:util';
import { readTlsFiles } from '@caravan/keys-rpc';
import type { RunningService, ServiceContext } from '@caravan/platform';
import { addIntrospection } from '@caravan/reflection';
import { Server, ServerCredentials, type ServiceDefinition } from '@grpc/grpc-js';
import type { AccessRegister } from '../access/register.js';
import type { Area } from '../area.js';
import { Calls } from './calls.js';

const DEFAULT_ADDRESS = '127.0.0.1:4550';
const DRAIN_MS = 8000;
const SERVER_OPTIONS = {
  'grpc.max_receive_message_length': 4 * 2 ** 20,
  'grpc.max_concurrent_streams': 256,
  'grpc.keepalive_time_ms': 4000,
  'grpc.keepalive_timeout_ms': 8000,
  'grpc.enable_channelz': 0,
  'grpc-node.flow_control_window': 2 * 2 ** 20,
};

export async function serveGrpc(
  context: ServiceContext,
  register: AccessRegister,
  areas: readonly Area[],
): Promise<RunningService> {
  const { bus, config, log, signal } = context;
  const server = new Server(SERVER_OPTIONS);
  const calls = new Calls(context, register);
  for (const area of areas) {
    const handlers = Object.entries(area.definition).map(
      ([method, shape]) => [method, calls.handler(area, method, shape)] as const,
    );
    server.addService(area.definition as ServiceDefinition, Object.fromEntries(handlers));
  }
  const addService: Server['addService'] = (definition, handlers) => {
    const guarded = Object.entries(handlers).map(
      ([name, own]) => [name, calls.guard(own)] as const,
    );
    server.addService(definition, Object.fromEntries(guarded));
  };
  const definitions = areas.map(({ definition }) => definition);
  addIntrospection({ addService }, definitions, { isServing: () => bus.connected, signal });

  const address = config.api.listen ?? DEFAULT_ADDRESS;
  const { ca, cert, key } = readTlsFiles(config, 'gateway');
  const own = { private_key: key, cert_chain: cert };
  const credentials = ServerCredentials.createSsl(ca, [own], true);
  try {
    await promisify(server.bindAsync.bind(server))(address, credentials);
  } catch (cause) {
    const { message } = cause as Error;
    const error = new Error(`api.listen: cannot listen on ${address}: ${message}`, { cause });
    throw Object.assign(error, { code: /\bE[A-Z]{4,}\b/.exec(message)?.[0] });
  }
  log.debug({ address }, 'the API is listening');

  return {
    async stop() {
      const closed = new Promise((resolve) => server.tryShutdown(resolve));
      await calls.drain(DRAIN_MS);
      // The last answers are still on their way, but a client that does not read must not hold us.
      const lastResort = setTimeout(() => server.forceShutdown(), 1000);
      await closed;
      clearTimeout(lastResort);
    },
  };
}
