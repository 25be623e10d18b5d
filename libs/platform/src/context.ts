import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { ReplicaServiceDefinition, type LinkState } from '@caravan/contracts';
import type { KV } from '@nats-io/kv';
import { auditOver, type Audit } from './audit.js';
import { BlobStore } from './blobs.js';
import { Bus } from './bus/bus.js';
import { connectBus } from './bus/connect.js';
import { BusNames, type ServiceName } from './bus/layout.js';
import { awaitJetStream } from './bus/outage.js';
import { openBucket } from './bus/streams.js';
import type { Config } from './config/load.js';
import type { Logger } from './log.js';
import { measureReplica } from './telemetry/replica-metrics.js';
import { Alarms, Tallies } from './vitals.js';

/** What one replica of a service is given. */
export interface ServiceContext {
  readonly service: ServiceName;
  /** Random, and new at each start. */
  readonly instance: string;
  readonly config: Config;
  readonly log: Logger;
  readonly bus: Bus;
  readonly blobs: BlobStore;
  readonly alarms: Alarms;
  readonly tallies: Tallies;
  readonly audit: Audit;
  /** Aborts when the replica is asked to stop, before `RunningService.stop` is called. */
  readonly signal: AbortSignal;
  /** The service's own bucket, shared by its replicas. Reads come from the stream's leader. */
  readonly state: () => Promise<KV>;
  /** Set by `runService` once the service has started. */
  ready: boolean;
  describeLinks: () => LinkState[];
}

export interface RunningService {
  /** Finishes the work under way and takes no more. The bus is still open. */
  stop(): Promise<void>;
  /** What keeps a replica that has started from doing its work, for the readiness probe. */
  hindrance?(): string | undefined;
}

export type StartService = (context: ServiceContext) => Promise<RunningService>;

/** Connects to the bus. Close `context.bus.connection` when done. */
export async function openContext(
  service: ServiceName,
  config: Config,
  log: Logger,
  signal: AbortSignal,
): Promise<ServiceContext> {
  setMaxListeners(0, signal);
  const connection = await connectBus(config, service, log, signal);
  const bus = new Bus(connection, new BusNames(config), service, log);
  await awaitJetStream(bus, log, signal);
  let bucket: Promise<KV> | undefined;
  const context: ServiceContext = {
    service,
    instance: randomBytes(8).toString('hex'),
    config,
    log,
    bus,
    signal,
    blobs: new BlobStore(bus),
    alarms: new Alarms(log),
    tallies: new Tallies(config.peers.map(({ id }) => id)),
    audit: auditOver(bus, service),
    state: () =>
      (bucket ??= openBucket(bus, service, config.bus.replicas).catch((error: unknown) => {
        bucket = undefined;
        throw error;
      })),
    ready: false,
    describeLinks: () => [],
  };
  answerForReplica(context);
  measureReplica(context);
  return context;
}

function answerForReplica(context: ServiceContext): void {
  const { bus, service, instance } = context;
  const startedAtMs = Date.now();
  bus.connection.subscribe(bus.names.pulse(service, instance), {
    callback: (error, message) => void (error ?? message.respond()),
  });
  bus.serve(
    ReplicaServiceDefinition,
    {
      describe: () => ({
        service,
        instance,
        pid: process.pid,
        ready: context.ready,
        startedAtMs,
        memoryBytes: process.memoryUsage.rss(),
        alarms: context.alarms.list(),
        tallies: context.tallies.list(),
        links: context.describeLinks(),
      }),
    },
    { everyReplica: true },
  );
}
