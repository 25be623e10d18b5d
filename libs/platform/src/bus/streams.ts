import { isDeepStrictEqual } from 'node:util';
import {
  jetstream,
  JetStreamApiCodes,
  JetStreamApiError,
  jetstreamManager,
  StorageType,
  type JetStreamManager,
  type StreamConfig,
} from '@nats-io/jetstream';
import { Kvm, type KV } from '@nats-io/kv';
import type { Bus } from './bus.js';
import type { ServiceName } from './layout.js';
import { throughOutage } from './outage.js';

/**
 * A cluster drops requests while it elects a leader, which takes up to 9 s. The sooner one is asked
 * again, the sooner traffic resumes.
 */
function timeoutOn(bus: Bus): { timeout: number } {
  return { timeout: bus.connection.info?.cluster ? 2500 : 5000 };
}

const managers = new WeakMap<Bus, { timeout: number; manager: Promise<JetStreamManager> }>();

/** Making a manager costs about as much as a request, so each bus keeps one. */
export function streamApi(bus: Bus): Promise<JetStreamManager> {
  const { timeout } = timeoutOn(bus);
  const known = managers.get(bus);
  if (known?.timeout === timeout) return known.manager;
  const manager = jetstreamManager(bus.connection, { checkAPI: false, timeout });
  managers.set(bus, { timeout, manager });
  return manager;
}

/** Creates one of this service's streams on disk, or brings its settings up to date. */
export async function ensureStream(
  bus: Bus,
  name: string,
  settings: Partial<StreamConfig> & Pick<StreamConfig, 'num_replicas'>,
): Promise<void> {
  const { streams } = await streamApi(bus);
  const wanted = {
    name: bus.names.stream(name),
    subjects: [`${bus.names.streamSubject(name)}.>`],
    storage: StorageType.File,
    ...settings,
  };
  await throughOutage(bus, async () => {
    try {
      const { config } = await streams.info(wanted.name);
      const differs = Object.entries(settings).some(
        ([key, value]) => !isDeepStrictEqual(config[key as keyof StreamConfig], value),
      );
      if (differs) await streams.update(wanted.name, wanted);
    } catch (error) {
      const missing =
        error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound;
      if (!missing) throw error;
      await streams.add(wanted);
    }
  });
}

/** Opens a service's bucket, which it creates or gives more copies if need be. */
export function openBucket(bus: Bus, service: ServiceName, replicas: number): Promise<KV> {
  return throughOutage(bus, async () => {
    const options = { replicas, allow_direct: false };
    const bucket = await new Kvm(jetstream(bus.connection, timeoutOn(bus))).create(
      bus.names.bucket(service),
      options,
    );
    const { config } = (await bucket.status()).streamInfo;
    if (config.num_replicas !== replicas) {
      await (await streamApi(bus)).streams.update(config.name, { num_replicas: replicas });
    }
    return bucket;
  });
}
