import type {
  AuditRecord,
  ReadAuditRequest,
  ReadAuditResponse,
  VerifyAuditResponse,
} from '@caravan/contracts';
import { pause, type ServiceContext } from '@caravan/platform';
import { ChainCheck, lastingAt, link, type ChainRecord } from './chain.js';
import { AuditStore } from './store.js';

const CATCH_UP_MS = 2000;
const DEFAULT_PAGE = 100;
const MAX_PAGE = 1000;
/** The most records that one call looks at. */
const MAX_SCAN = 5000;
/** A bus that is only restarting is not worth an alarm of its own. */
const FAILURES_BEFORE_ALARM = 5;

function toAuditRecord(record: ChainRecord): AuditRecord {
  const { number, atMs, service, kind, action, actor, subject, detail, count, hash } = record;
  return { number, atMs, service, kind, action, actor, subject, detail, count, hash };
}

/**
 * Chains the events of all services. Every replica does so: a record is written only at the place
 * that it names, and names its event, so that no event is chained twice and the chain cannot fork.
 */
export class AuditLog {
  private readonly store: AuditStore;
  private chaining: Promise<unknown> = Promise.resolve();

  constructor(private readonly context: ServiceContext) {
    this.store = new AuditStore(context.bus);
  }

  create(): Promise<void> {
    return this.store.create(this.context.config.bus.replicas);
  }

  /** Runs until the service stops. */
  async keepUp(): Promise<void> {
    const { signal, alarms } = this.context;
    for (let failures = 0; !signal.aborted; await pause(CATCH_UP_MS, signal)) {
      try {
        await this.catchUp();
        failures = 0;
        alarms.clear('audit-stalled');
      } catch (error) {
        if (++failures < FAILURES_BEFORE_ALARM) continue;
        alarms.raise('audit-stalled', `the audit log is behind: ${(error as Error).message}`);
      }
    }
  }

  async read(request: ReadAuditRequest): Promise<ReadAuditResponse> {
    const { kinds, sinceMs, before } = request;
    await this.catchUp();
    const limit = Math.min(request.limit || DEFAULT_PAGE, MAX_PAGE);
    const lastingOnly = kinds.length > 0 && !kinds.includes('security-failure');
    const older = async ({ number, lastingNumber }: ChainRecord): Promise<typeof record> =>
      (lastingOnly ? undefined : await this.store.at(number - 1)) ??
      this.store.newestUpTo(lastingNumber);

    const records: AuditRecord[] = [];
    const written = await this.store.written();
    const start = before >= 1 ? await this.store.at(Math.floor(before)) : undefined;
    let record: ChainRecord | undefined = start
      ? await older(start)
      : await this.store.newestUpTo(before >= 1 ? Math.min(Math.floor(before), written) : written);
    for (let scanned = 1; record && record.atMs >= sinceMs; scanned++) {
      if (kinds.length === 0 || kinds.includes(record.kind)) records.push(toAuditRecord(record));
      const next: ChainRecord | undefined = await older(record);
      if (next && (records.length === limit || scanned === MAX_SCAN)) {
        return { records: records.reverse(), older: record.number };
      }
      record = next;
    }
    return { records: records.reverse(), older: 0 };
  }

  async verify(anchor: string, signal: AbortSignal): Promise<VerifyAuditResponse> {
    await this.catchUp();
    const written = await this.store.written();
    const check = new ChainCheck(anchor);
    for (let found = await this.store.from(1); found && found.place <= written;) {
      signal.throwIfAborted();
      check.add(found.place, found.record);
      found = await this.store.from(found.place + 1);
    }
    // Failures that were written meanwhile have pushed old ones out.
    const newest = await this.store.newestUpTo(await this.store.written());
    const problems = check.finish(written, newest?.failures);
    return { records: check.records, problems, anchor: lastingAt(check.head).hash };
  }

  private catchUp(): Promise<void> {
    const done = this.chaining.then(() => this.chainWaitingEvents());
    this.chaining = done.catch(() => undefined);
    return done;
  }

  private async chainWaitingEvents(): Promise<void> {
    const { store } = this;
    if ((await store.inboxExtent()).waiting === 0) return;
    for (let overtaken = true; overtaken;) {
      let written = await store.written();
      let head = await store.newestUpTo(written);
      const { last } = await store.inboxExtent();
      // A head that is ahead of the inbox means that the inbox was made anew.
      let done = head !== undefined && head.inbox <= last ? head.inbox : 0;
      overtaken = false;
      while (done < last && !this.context.signal.aborted) {
        const entry = await store.eventAfter(done);
        if (entry === undefined) break;
        head = link(head, ++written, entry);
        overtaken = !(await store.append(head));
        if (overtaken) break;
        done = entry.inbox;
      }
      if (done > 0) await store.forgetEventsThrough(done);
    }
  }
}
