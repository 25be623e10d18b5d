import { BundleEvent, HistoryPage, type EventGroup } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import { jetstream, type JetStreamClient } from '@nats-io/jetstream';
import { STORE_VERSION, type EventLog } from '../store/streams.js';

export type EventKind =
  | 'received'
  | 'refused'
  | 'forwarded'
  | 'delivered'
  | 'deleted'
  | 'fragmented'
  | 'reassembled'
  | 'custody-accepted'
  | 'custody-released'
  | 'custody-refused'
  | 'retransmitted'
  | 'set-aside'
  | 'reported';

export type EventDetails = Partial<Pick<BundleEvent, 'peer' | 'reason' | 'detail' | 'rule'>>;

const PAGE_BYTES = 128 * 1024;
const MAX_DETAIL_LENGTH = 400;

/** Traffic cannot push out the reasons for deletions, nor a flood of forgeries either of them. */
export function logOf(kind: string): EventLog {
  return kind === 'deleted' ? 'deletions' : kind === 'refused' ? 'refusals' : 'passage';
}

/** Gathers what happens to bundles into pages of the three event logs. */
export class Recorder {
  private readonly client: JetStreamClient;
  private readonly pages = new Map<EventLog, { groups: EventGroup[]; bytes: number }>();
  private readonly writing = new Map<Promise<unknown>, EventLog>();

  constructor(private readonly context: ServiceContext) {
    this.client = jetstream(context.bus.connection);
  }

  record(kind: EventKind, ids: readonly string[], details: EventDetails = {}): void {
    if (ids.length === 0) return;
    const log = logOf(kind);
    const page = this.pages.get(log) ?? { groups: [], bytes: 0 };
    const detail = details.detail?.slice(0, MAX_DETAIL_LENGTH) ?? '';
    const event = BundleEvent.create({ ...details, detail, kind, atMs: Date.now() });
    const group = { event, ids: `${ids.join('\n')}\n` };
    page.groups.push(group);
    page.bytes += group.ids.length + event.peer.length + detail.length + 64;
    this.pages.set(log, page);
    if (page.bytes >= PAGE_BYTES) this.write(log);
  }

  /** Resolves once what has been recorded in these logs is on disk. */
  async flush(...logs: EventLog[]): Promise<void> {
    for (const log of logs) this.write(log);
    // Each log has its own leader, and one that is away must not hold up the others.
    const own = [...this.writing].filter(([, log]) => logs.includes(log));
    await Promise.all(own.map(([written]) => written));
  }

  private write(log: EventLog): void {
    const page = this.pages.get(log);
    if (page === undefined) return;
    this.pages.delete(log);
    const body = HistoryPage.encode({ version: STORE_VERSION, groups: page.groups }).finish();
    const written = this.client.publish(`${this.context.bus.names.streamSubject(log)}.page`, body);
    const done = (): boolean => this.writing.delete(written);
    this.writing.set(written, log);
    written.then(done, done);
  }
}
