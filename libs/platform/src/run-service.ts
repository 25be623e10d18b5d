import { once } from 'node:events';
import type { ServiceName } from './bus/layout.js';
import type { Config } from './config/load.js';
import { openContext, type StartService } from './context.js';
import { createLogger } from './log.js';

/** Runs one replica in this process until SIGTERM or SIGINT, then drains it. */
export async function runService(
  service: ServiceName,
  config: Config,
  start: StartService,
): Promise<void> {
  const log = createLogger(service, config.logLevel);
  const stopping = new AbortController();
  const stopped = once(stopping.signal, 'abort');
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stopping.abort());

  const context = await openContext(service, config, log, stopping.signal);
  const running = await start(context);
  context.ready = true;
  log.info('ready');
  await stopped;
  context.ready = false;
  await running.stop();
  await context.bus.connection.drain();
}
