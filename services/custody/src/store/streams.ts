import { ensureStream, streamApi, type ServiceContext } from '@caravan/platform';
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type StoredMsg,
} from '@nats-io/jetstream';

/** The version of everything that custody stores. */
export const STORE_VERSION = 1;

export const EVENT_LOGS = ['passage', 'deletions', 'refusals'] as const;
export type EventLog = (typeof EVENT_LOGS)[number];

/** Bounds the time that a search of the history takes. */
const PAGES_IN_A_LOG = 20_000;

export class NewerStoreError extends Error {
  override readonly name = 'NewerStoreError';

  constructor(version: number) {
    super(
      `the store has version ${version}, and this Caravan reads up to ${STORE_VERSION}. ` +
        'Nothing was changed: run the newer Caravan on it.',
    );
  }
}

export function hasApiCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

export function refuseNewer(version: number): void {
  if (version > STORE_VERSION) throw new NewerStoreError(version);
}

/** 0 if there is no store yet. */
export async function storedVersion({ bus }: ServiceContext): Promise<number> {
  const { streams } = await streamApi(bus);
  try {
    const { config } = await streams.info(bus.names.stream('store'));
    return Number(/\d+$/.exec(config.description ?? '')?.[0] ?? 0);
  } catch (error) {
    if (!hasApiCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
    return 0;
  }
}

export async function ensureStreams(context: ServiceContext): Promise<void> {
  const { bus, config } = context;
  refuseNewer(await storedVersion(context));
  const common = {
    description: `Caravan store, version ${STORE_VERSION}`,
    num_replicas: config.bus.replicas,
    allow_direct: true,
  };
  const history = { max_bytes: config.storage.history, max_msgs: PAGES_IN_A_LOG };
  // A chunk can be written once and never replaced, so what security has checked cannot change.
  const writeOnce = {
    max_msgs_per_subject: 1,
    discard: DiscardPolicy.New,
    discard_new_per_subject: true,
  };
  await Promise.all([
    ensureStream(bus, 'store', common),
    ensureStream(bus, 'blobs', { ...common, ...writeOnce }),
    ...EVENT_LOGS.map((log) => ensureStream(bus, log, { ...common, ...history })),
  ]);
}

/** A direct get is the quicker, but in a cluster it may be answered by a server that lags. */
export async function readMessage(
  { bus, config }: ServiceContext,
  stream: string,
  seq: number,
): Promise<StoredMsg | null> {
  const api = await streamApi(bus);
  const reader = config.bus.replicas === 1 ? api.direct : api.streams;
  return reader.getMessage(bus.names.stream(stream), { seq });
}
