import type { AddressInfo } from 'node:net';
import {
  isBusOutage,
  LINK_SCHEMES,
  loadConfig,
  messageOf,
  parseAddress,
  parseMetricsAddress,
  prometheusAddress,
  runService,
  serveMetrics,
  SERVICE_NAMES,
  startTelemetry,
  type Address,
  type Config,
  type LinkScheme,
  type Logger,
  type ServiceName,
  type StartService,
  type Telemetry,
} from '@caravan/platform';
import { Argument, Option, type Command } from 'commander';
import { UsageError } from '../exit.js';
import type { Report } from '../supervisor/child.js';
import { checkIdentity } from '../supervisor/data-folder.js';
import { processLogger } from '../supervisor/logging.js';
import { answerSupervisor } from '../supervisor/metrics.js';
import { withExamples } from '../terminal/help.js';
import { listOf, oneOf, parsedBy } from '../terminal/option-values.js';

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
  readonly metrics?: string;
  readonly links?: LinkScheme[];
  readonly supervised?: boolean;
}

function tellSupervisor(report: Report): Promise<unknown> {
  return new Promise((sent) => process.send?.(report, sent) ?? sent(undefined));
}

function drainSignal(supervised: boolean): AbortSignal {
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

async function openTelemetry(
  service: ServiceName,
  config: Config,
  options: Options,
  log: Logger,
): Promise<Telemetry> {
  const address = options.metrics || (config.metrics ?? prometheusAddress(process.env));
  const scraped = address !== undefined;
  const telemetry = await startTelemetry({ service, node: config.id, log, scraped });
  if (options.supervised) answerSupervisor(telemetry.scrape);
  else if (scraped) {
    const { port } = (await serveMetrics(address, telemetry.scrape)).address() as AddressInfo;
    log.info(`metrics are at http://${address.replace(/\d+$/, String(port))}/metrics`);
  }
  return telemetry;
}

async function serve(service: ServiceName, options: Options): Promise<void> {
  const { supervised = false } = options;
  // The children of `up` all inherit CARAVAN_HEALTH, and could not share its port.
  const health = supervised ? undefined : options.health;
  if (options.links && service !== 'cla') throw new UsageError('--links is for `serve cla` only');
  const signal = drainSignal(supervised);
  const config = { ...loadConfig(options.config), ownLinks: options.links };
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
    const telemetry = await openTelemetry(service, config, options, log);
    const { start } = await SERVICES[service]();
    await runService(service, config, start, { log, signal, health, onReady }).finally(
      telemetry.stop,
    );
  } catch (error) {
    const lasting = !started && !isBusOutage(error);
    log.fatal({ err: error }, started ? 'failed' : 'cannot start');
    const reason = messageOf(error);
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
    .addOption(
      new Option(
        '--metrics <[host:]port>',
        'answer Prometheus at /metrics; a port alone is on loopback',
      )
        .env('CARAVAN_METRICS')
        .argParser(parsedBy((text) => text && parseMetricsAddress(text))),
    )
    .option(
      '--links <schemes>',
      `for cla: run only these of ${LINK_SCHEMES.join(', ')}, and leave the rest to other replicas`,
      listOf(oneOf(LINK_SCHEMES)),
    )
    .addOption(new Option('--supervised', 'as a child of `caravan up`').hideHelp())
    .action(serve);
  withExamples(command, 'caravan serve custody --config node.yaml --health 0.0.0.0:8080');
}
