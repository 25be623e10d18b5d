import { ensureStream, isLostRace, streamApi, type Bus } from '@caravan/platform';
import { jetstream, type MsgRequest, type StoredMsg } from '@nats-io/jetstream';
import { ApiError } from '../api-error.js';
import { isFailure, KEPT_FAILURES, type AuditEntry, type ChainRecord } from './chain.js';

const INBOX = 'audit';
const CHAIN = 'auditchain';
/** Per service, for changes and for failures apart, while no gateway runs. */
const MAX_WAITING_EVENTS = 50_000;
/** The others, which handle what peers send, cannot add records that are kept for ever. */
const MAKERS_OF_CHANGES = ['keys', 'security', 'routing', 'gateway'];

export interface Placed {
  readonly place: number;
  /** Undefined if what is stored there is not a record. */
  readonly record: ChainRecord | undefined;
}

function parse(message: StoredMsg): Record<string, unknown> | undefined {
  let value: unknown;
  try {
    value = message.json();
  } catch {
    return undefined;
  }
  if (typeof value !== 'object' || value === null || !('version' in value)) return undefined;
  if (Number(value.version) > 1) {
    throw new ApiError('FAILED_PRECONDITION', 'the audit log has records from a newer Caravan');
  }
  return value;
}

/** The two streams of the audit log: events as the services send them, and the chain. */
export class AuditStore {
  constructor(private readonly bus: Bus) {}

  async create(replicas: number): Promise<void> {
    const { bus } = this;
    await ensureStream(bus, INBOX, {
      num_replicas: replicas,
      max_msgs_per_subject: MAX_WAITING_EVENTS,
    });
    await ensureStream(bus, CHAIN, {
      num_replicas: replicas,
      max_msgs_per_subject: KEPT_FAILURES,
      deny_delete: true,
      deny_purge: true,
    });
  }

  async inboxExtent(): Promise<{ waiting: number; last: number }> {
    const { streams } = await streamApi(this.bus);
    const { state } = await streams.info(this.bus.names.stream(INBOX));
    return { waiting: state.messages, last: state.last_seq };
  }

  async eventAfter(inbox: number): Promise<AuditEntry | undefined> {
    const message = await this.firstFrom(INBOX, inbox + 1);
    if (message === null) return undefined;
    const event = parse(message) ?? { action: 'unreadable-event' };
    // Bus permissions vouch for the subject, and nothing vouches for the content.
    const [service = '', lane] = message.subject.split('.').slice(-2);
    const text = (field: string): string => String(event[field] ?? '').slice(0, 1000);
    const isChange = lane === 'change' && MAKERS_OF_CHANGES.includes(service);
    return {
      atMs: Number(event.atMs) || message.time.getTime(),
      service,
      kind: (isChange && text('kind')) || 'security-failure',
      action: text('action'),
      actor: text('actor'),
      subject: text('subject'),
      detail: text('detail'),
      count: Number(event.count) || 1,
      inbox: message.seq,
    };
  }

  async forgetEventsThrough(inbox: number): Promise<void> {
    const { streams } = await streamApi(this.bus);
    await streams.purge(this.bus.names.stream(INBOX), { seq: inbox + 1 });
  }

  /** How many records have ever been written. */
  async written(): Promise<number> {
    const { streams } = await streamApi(this.bus);
    return (await streams.info(this.bus.names.stream(CHAIN))).state.last_seq;
  }

  /** The newest record that can be read, at or before a place. */
  async newestUpTo(place: number): Promise<ChainRecord | undefined> {
    for (let at = place; at > 0; at--) {
      const record = await this.at(at);
      if (record) return record;
    }
    return undefined;
  }

  async at(place: number): Promise<ChainRecord | undefined> {
    const found = await this.from(place);
    return found?.place === place ? found.record : undefined;
  }

  /** The first record at or after a place. */
  async from(place: number): Promise<Placed | undefined> {
    const message = await this.firstFrom(CHAIN, place);
    if (message === null) return undefined;
    return { place: message.seq, record: parse(message) as ChainRecord | undefined };
  }

  /** Returns false if another replica has written a record with that number first. */
  async append(record: ChainRecord): Promise<boolean> {
    // The server drops the oldest records of a full subject, and only that of failures can fill.
    const shelf = isFailure(record) ? 'failure' : Math.floor(record.number / KEPT_FAILURES);
    try {
      await jetstream(this.bus.connection).publish(
        `${this.bus.names.streamSubject(CHAIN)}.${shelf}`,
        JSON.stringify(record),
        { expect: { lastSequence: record.number - 1 } },
      );
      return true;
    } catch (error) {
      if (isLostRace(error)) return false;
      throw error;
    }
  }

  private async firstFrom(stream: string, seq: number): Promise<StoredMsg | null> {
    const { names } = this.bus;
    const query = { seq, next_by_subj: `${names.streamSubject(stream)}.>` } as MsgRequest;
    return (await streamApi(this.bus)).streams.getMessage(names.stream(stream), query);
  }
}
