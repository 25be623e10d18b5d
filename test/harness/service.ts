import { parseYaml } from '@caravan/documents';
import {
  checkConfig,
  createLogger,
  openContext,
  type Config,
  type ServiceContext,
  type ServiceName,
  type StartService,
} from '@caravan/platform';
import type { TestNats } from './nats.js';
import { tempDir } from './resources.js';

/**
 * Checks settings as they would stand in a file, on top of: the ID `ipn:1.0`, a new data folder and
 * this server. Contexts with the same ID on one server are services of the same node.
 */
export function testConfig(nats: TestNats, settings: Record<string, unknown> = {}): Config {
  const folder = tempDir();
  const bus = { servers: [nats.url], ...(settings.bus as object | undefined) };
  const text = JSON.stringify({ id: 'ipn:1.0', data: folder, ...settings, bus });
  return checkConfig(parseYaml(text, 'test configuration'), folder);
}

export interface TestService {
  readonly context: ServiceContext;
  /** Stops it in the order that SIGTERM does. */
  stop(): Promise<void>;
  /** Cuts it off from the bus first, as a crash does. */
  crash(): Promise<void>;
}

/**
 * Runs a service in this process. Without `start` it gives only a context, with which a test can
 * play that service. `CARAVAN_TEST_LOG=debug` shows the log.
 */
export async function startService(
  service: ServiceName,
  config: Config,
  start?: StartService,
): Promise<TestService> {
  const stopping = new AbortController();
  const log = createLogger(service, process.env.CARAVAN_TEST_LOG ?? 'silent');
  const context = await openContext(service, config, log, stopping.signal);
  const running = await start?.(context);
  context.ready = true;
  let stopped: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    stopping.abort();
    await running?.stop();
    await context.bus.connection.close();
  };
  return {
    context,
    stop: () => (stopped ??= stop()),
    async crash() {
      await context.bus.connection.close();
      await (stopped ??= stop().catch(() => undefined));
    },
  };
}
