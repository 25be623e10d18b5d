import {
  isBusOutage,
  loadConfig,
  parseAddress,
  runService,
  SERVICE_NAMES,
  type Address,
  type ServiceName,
  type StartService,
} from '@caravan/platform';
import { Argument, Option, type Command } from 'commander';
import type { Report } from '../supervisor/child.js';
import { checkIdentity } from '../supervisor/data-folder.js';
import { processLogger } from '../supervisor/logging.js';
import { parsedBy, withExamples } from '../terminal/help.js';

const SERVICES: Readonly<Record<ServiceName, () => Promise<{ start: StartService }>>> = {
  cla: () => import('@caravan/cla'),
  security: () => import('@caravan/security'),
  keys: () => import('@caravan/keys'),
  custody: () => import('@caravan/custody'),
  routing: () => import('@caravan/routing'),
  gateway: () => import('@caravan/gateway'),
};

interface Options {
  readonly config: string;
  readonly health?: Address;
  readonly supervised?: boolean;
}

function tellSupervisor(report: Report): Promise<unknown> {
  return new Promise((sent) => process.send?.(report, sent) ?? sent(undefined));
}

function stopSignal(supervised: boolean): AbortSignal {
  const stopping = new AbortController();
  process.on('SIGTERM', () => stopping.abort());
  // A terminal signals every process at once, but the supervisor stops them in order.
  for (const signal of ['SIGINT', 'SIGHUP']) {
    process.on(signal, () => supervised || stopping.abort());
  }
  if (supervised) {
    process.on('disconnect', () => process.exit(1));
    if (!process.connected) process.exit(1);
  }
  return stopping.signal;
}

async function serve(service: ServiceName, options: Options): Promise<void> {
  const { supervised = false, health } = options;
  const signal = stopSignal(supervised);
  const config = loadConfig(options.config);
  checkIdentity(config);
  const log = processLogger(service, config.logLevel);
  process.on('uncaughtException', (error) => {
    log.fatal({ err: error }, 'crashed');
    process.exit(1);
  });
  let started = false;
  const onReady = (): void => {
    started = true;
    if (supervised) void tellSupervisor({ state: 'ready' });
    else log.info(`${service} of ${config.id} is ready`);
  };
  try {
    const { start } = await SERVICES[service]();
    await runService(service, config, start, { log, signal, health, onReady });
  } catch (error) {
    const lasting = !started && !isBusOutage(error);
    log.fatal({ err: error }, started ? 'failed' : 'cannot start');
    const reason = error instanceof Error ? error.message : String(error);
    if (supervised) await tellSupervisor({ state: 'failed', reason, lasting });
    process.exit(lasting ? 2 : 1);
  }
  process.exit(0);
}

export function define(command: Command): void {
  command
    .description(
      'Run one replica of one service, as a container does. It needs the NATS servers of ' +
        'bus.servers, and its own folder from `caravan credentials`. SIGTERM drains it.',
    )
    .addArgument(new Argument('<service>', 'the service').choices(SERVICE_NAMES))
    .addOption(
      new Option('--config <file>', "the node's configuration")
        .env('CARAVAN_CONFIG')
        .makeOptionMandatory(),
    )
    .addOption(
      new Option('--health <host:port>', 'answer HTTP probes at /livez and /readyz')
        .env('CARAVAN_HEALTH')
        .argParser(parsedBy(parseAddress)),
    )
    .addOption(new Option('--supervised', 'as a child of `caravan up`').hideHelp())
    .action(serve);
  withExamples(command, 'caravan serve custody --config node.yaml --health 0.0.0.0:8080');
}
