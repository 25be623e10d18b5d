import { Ledger, STORING_MS, type Decision, type LedgerState } from '@caravan/cgr';
import type { RouteRequest } from '@caravan/contracts';
import { pause, type ServiceContext } from '@caravan/platform';
import type { InForce, PlanStore } from './plan-store.js';
import { readRecord, writeRecord } from './records.js';

const KEY = 'ledger';
/** custody has given up on a request by then. */
const ABANDONED_MS = STORING_MS + 1000;
const MAX_ATTEMPTS = 30;
const MAX_WAITING = 1024;
/** Each announcement has custody go through everything that waits. */
const ANNOUNCE_EVERY_MS = 5000;

interface Waiting {
  readonly request: RouteRequest;
  readonly resolve: (decisions: Decision[]) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Routes batches against the one ledger of all replicas. No answer is given before its bookings are
 * stored, and they are stored only over the ledger that they were worked out from. So a replica that
 * dies loses none, and one that was paused overwrites none.
 */
export class Bookkeeper {
  private waiting: Waiting[] = [];
  private working = false;
  private announcedAt = -Infinity;
  private announcement: NodeJS.Timeout | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly plans: PlanStore,
  ) {}

  async route(request: RouteRequest): Promise<Decision[]> {
    const inForce = await this.plans.current();
    if (!request.queries.some((query) => inForce.router.needsLedger(query))) {
      return inForce.router.route(
        request.queries,
        [],
        new Ledger(this.context.config.id),
        Date.now(),
      ).decisions;
    }
    if (this.waiting.length >= MAX_WAITING)
      throw new Error('too many requests wait for the ledger');
    return new Promise((resolve, reject) => {
      this.waiting.push({ request, resolve, reject });
      if (!this.working) void this.work();
    });
  }

  /** A copy, to look at or to try things on. */
  async ledger(): Promise<Ledger> {
    const { value } = await readRecord<LedgerState>(this.context, KEY);
    return new Ledger(this.context.config.id, value);
  }

  stop(): void {
    clearTimeout(this.announcement);
  }

  /** The requests that gather during one write share the next. */
  private async work(): Promise<void> {
    this.working = true;
    while (this.waiting.length > 0) {
      const batch = this.waiting.splice(0);
      try {
        const answers = await this.transact(batch.map(({ request }) => request));
        batch.forEach(({ resolve }, at) => resolve(answers[at] ?? []));
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.working = false;
  }

  private async transact(requests: readonly RouteRequest[]): Promise<Decision[][]> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const inForce = await this.plans.current();
      const { value, seq } = await readRecord<LedgerState>(this.context, KEY);
      const ledger = new Ledger(this.context.config.id, value);
      const rounds = requests.map((request) => this.enter(request, inForce, ledger));
      const { state } = ledger;
      const same = JSON.stringify(state.accounts) === JSON.stringify(value?.accounts ?? []);
      const idle =
        same && rounds.every(({ decisions }) => decisions.every(({ hops }) => hops.length === 0));
      if (idle || (await writeRecord(this.context, KEY, state, seq))) {
        if (rounds.some(({ displaced }) => displaced)) this.announceSoon();
        return rounds.map(({ decisions }) => decisions);
      }
      await pause(Math.random() * 2 ** Math.min(attempt, 6), this.context.signal);
    }
    throw new Error('other replicas keep changing the ledger');
  }

  private enter(
    { queries, backlog, askedAtMs }: RouteRequest,
    { router }: InForce,
    ledger: Ledger,
  ): { decisions: Decision[]; displaced: boolean } {
    const nowMs = Date.now();
    // It has lain with a paused replica. It is still answered, in case only the clocks differ.
    const abandoned = nowMs - (askedAtMs ?? nowMs) > ABANDONED_MS;
    const books = abandoned ? new Ledger(this.context.config.id, ledger.state) : ledger;
    const searches = router.searches;
    const { decisions, displaced } = router.route(queries, backlog, books, nowMs);
    this.context.tallies.add('route_searches', {}, router.searches - searches);
    return { decisions, displaced: displaced && !abandoned };
  }

  /** SABR's overbooking management. The pause lets custody store the bundles that caused it. */
  private announceSoon(): void {
    const waitMs = Math.max(250, this.announcedAt + ANNOUNCE_EVERY_MS - performance.now());
    this.announcement ??= setTimeout(() => {
      this.announcement = undefined;
      this.announcedAt = performance.now();
      if (!this.context.bus.connection.isClosed()) this.context.bus.announce('routes-changed');
    }, waitMs).unref();
  }
}
