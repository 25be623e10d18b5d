import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstream } from '@nats-io/jetstream';
import type { Bus } from './bus/bus.js';
import type { ServiceName } from './bus/layout.js';

export interface AuditEvent {
  /** Every refusal is a `security-failure`. The other kinds are kept for ever. */
  readonly kind: 'key' | 'policy' | 'access' | 'plan' | 'security-failure';
  /** A short fixed word, such as `generate` or `bab-invalid`. */
  readonly action: string;
  /** Who did it: the holder of a credential, or a neighbour. */
  readonly actor: string;
  /** What it was done to: a key, a policy or a bundle. */
  readonly subject: string;
  readonly detail?: string | undefined;
}

export interface Audit {
  (event: AuditEvent): void;
  /** Waits until the events so far are on disk. If the bus is away, they follow when it is back. */
  flush(): Promise<void>;
}

/** Like failures within this time make two records: the first of them, and a count of the rest. */
const SUMMARY_MS = 10_000;
const MAX_DISTINCT_FAILURES = 16;
const MAX_UNSENT = 10_000;
const MAX_TEXT_LENGTH = 500;
const PUBLISH_TIMEOUT_MS = 3000;
const RETRY_PAUSE_MS = 500;

const ASSORTED: AuditEvent = {
  kind: 'security-failure',
  action: 'assorted',
  actor: 'several',
  subject: '',
};

/** Events on their way to the stream from which gateway builds the chain. */
class Outbox {
  private readonly unsent: { readonly id: string; readonly body: string }[] = [];
  private lost = 0;
  private sending = false;
  private waiting: (() => void)[] = [];

  constructor(
    private readonly bus: Bus,
    private readonly subject: string,
  ) {}

  add(event: AuditEvent, count: number): void {
    if (this.unsent.length >= MAX_UNSENT) {
      this.lost += count;
      return;
    }
    const [action, actor, subject, detail] = [
      event.action,
      event.actor,
      event.subject,
      event.detail ?? '',
    ].map((text) => text.slice(0, MAX_TEXT_LENGTH));
    const fields = { kind: event.kind, action, actor, subject, detail, count, atMs: Date.now() };
    this.unsent.push({ id: randomUUID(), body: JSON.stringify({ version: 1, ...fields }) });
    if (!this.sending) void this.send();
  }

  /** Resolves when nothing is unsent, or when an attempt has failed. */
  async settled(): Promise<void> {
    if (this.sending) await new Promise<void>((resolve) => this.waiting.push(resolve));
  }

  private async send(): Promise<void> {
    const { connection } = this.bus;
    this.sending = true;
    for (let next; (next = this.unsent[0]) && !connection.isClosed();) {
      try {
        const options = { msgID: next.id, timeout: PUBLISH_TIMEOUT_MS };
        await jetstream(connection).publish(this.subject, next.body, options);
      } catch {
        this.release();
        await sleep(RETRY_PAUSE_MS, undefined, { ref: false });
        continue;
      }
      this.unsent.shift();
      if (this.lost > 0) this.add({ ...ASSORTED, action: 'events-lost' }, this.lost);
      this.lost = 0;
    }
    this.sending = false;
    this.release();
  }

  private release(): void {
    for (const resolve of this.waiting.splice(0)) resolve();
  }
}

/** Lets the first failure of each sort through, and counts the rest. */
class FailureSummary {
  private readonly repeats = new Map<string, { last: AuditEvent; count: number }>();
  private assorted = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly outbox: Outbox) {}

  add(event: AuditEvent): void {
    this.timer ??= setTimeout(() => this.endPeriod(), SUMMARY_MS).unref();
    const sort = `${event.action} ${event.actor}`;
    const repeat = this.repeats.get(sort);
    if (repeat) {
      repeat.last = event;
      repeat.count++;
    } else if (this.repeats.size < MAX_DISTINCT_FAILURES) {
      this.repeats.set(sort, { last: event, count: 0 });
      this.outbox.add(event, 1);
    } else {
      this.assorted++;
    }
  }

  writeCounts(): void {
    for (const repeat of this.repeats.values()) {
      if (repeat.count > 0) this.outbox.add(repeat.last, repeat.count);
      repeat.count = 0;
    }
    if (this.assorted > 0) this.outbox.add(ASSORTED, this.assorted);
    this.assorted = 0;
  }

  private endPeriod(): void {
    this.writeCounts();
    this.repeats.clear();
    this.timer = undefined;
  }
}

/** Changes and failures have separate queues and subjects, so that a flood displaces no change. */
export function auditOver(bus: Bus, service: ServiceName): Audit {
  const prefix = `${bus.names.streamSubject('audit')}.${service}`;
  const changes = new Outbox(bus, `${prefix}.change`);
  const failures = new Outbox(bus, `${prefix}.failure`);
  const summary = new FailureSummary(failures);
  const record = (event: AuditEvent): void =>
    event.kind === 'security-failure' ? summary.add(event) : changes.add(event, 1);
  const flush = async (): Promise<void> => {
    summary.writeCounts();
    await Promise.all([changes.settled(), failures.settled()]);
  };
  return Object.assign(record, { flush });
}
