import { createHash, randomUUID } from 'node:crypto';
import {
  EMPTY_PLAN,
  lastEndMs,
  MAX_PLAN_ENTRIES,
  Router,
  StaticRoutes,
  type Plan,
} from '@caravan/cgr';
import { InvalidRequestError, pause, type ServiceContext } from '@caravan/platform';
import { ConfiguredPlan, type Loaded } from './configured-plan.js';
import { decodePlan, encodePlan } from './plan-body.js';
import { NewerRecordError, readRecord, writeRecord } from './records.js';

const KEY = 'plan';
/** An announcement can be missed, so the stored plan is looked at again after this long. */
const FRESH_MS = 1000;
/** If the bucket is slower than this, the plan that is known goes on serving. */
const PATIENCE_MS = 500;

/** The record that says which plan is in force. The plan is too large to be read every second. */
export interface PlanHead {
  readonly revision: number;
  /** The key of the plan itself. */
  readonly body: string;
  /** The digest of the configured plan. A replica that starts with another one loads that. */
  readonly configured: string;
  readonly file: string;
  readonly change: string;
  readonly changedBy: string;
  readonly changedAtMs: number;
}

export interface InForce {
  readonly head: PlanHead;
  readonly plan: Plan;
  readonly router: Router;
  /** When its last contact ends. */
  readonly endMs: number;
}

export type Revision = Loaded & { readonly change: string; readonly detail?: string };

const NO_HEAD: PlanHead = {
  revision: 0,
  body: '',
  configured: '',
  file: '',
  change: '',
  changedBy: '',
  changedAtMs: 0,
};

/** The plan in force, which all replicas share, time zero included. */
export class PlanStore {
  readonly configured: ConfiguredPlan;
  private known: InForce | undefined;
  private checkedAt = -Infinity;
  private doubtedAt = -Infinity;
  private refreshing: Promise<InForce> | undefined;

  constructor(private readonly context: ServiceContext) {
    this.configured = new ConfiguredPlan(context.config);
  }

  /** Has the next question look at the bucket first. */
  doubt(): void {
    this.doubtedAt = performance.now();
  }

  async current(): Promise<InForce> {
    const { known, checkedAt } = this;
    if (known && checkedAt > this.doubtedAt && performance.now() - checkedAt < FRESH_MS)
      return known;
    const reading = (this.refreshing ??= this.refresh().finally(
      () => (this.refreshing = undefined),
    ));
    if (known === undefined) return reading;
    const otherwise = (error?: unknown): InForce => {
      if (error instanceof NewerRecordError) throw error;
      return known;
    };
    return Promise.race([
      reading.catch(otherwise),
      pause(PATIENCE_MS, this.context.signal).then(otherwise),
    ]);
  }

  /** `revise` is called again if another change comes first. */
  async change(
    actor: string,
    revise: (inForce: InForce) => Revision,
  ): Promise<{ inForce: InForce; warnings: string[] }> {
    await this.current();
    for (;;) {
      const { inForce, seq } = await this.read();
      const revision = revise(inForce);
      const changed = await this.write(revision, actor, inForce.head, seq);
      if (changed) return { inForce: changed, warnings: revision.warnings };
    }
  }

  private async refresh(): Promise<InForce> {
    for (;;) {
      const askedAt = performance.now();
      const read = await this.read();
      let inForce: InForce | undefined = read.inForce;
      if (this.known === undefined && inForce.head.configured !== this.configured.digest) {
        const revision = { ...this.configured.load(), change: 'configure' };
        inForce = await this.write(revision, 'configuration', inForce.head, read.seq);
        if (inForce === undefined) continue;
        for (const warning of revision.warnings) this.context.log.warn(warning);
      }
      this.checkedAt = askedAt;
      const adopted = this.adopt(inForce);
      if (askedAt > this.doubtedAt) return adopted;
    }
  }

  private async read(): Promise<{ inForce: InForce; seq: number }> {
    for (let missing = ''; ;) {
      const { value: head = NO_HEAD, seq } = await readRecord<PlanHead>(this.context, KEY);
      if (this.known?.head.body === head.body) return { inForce: this.known, seq };
      if (head.body === '') return { inForce: this.prepare(head, EMPTY_PLAN), seq };
      if (head.body === missing) throw new Error(`the stored plan ${head.revision} is missing`);
      const body = await (await this.context.state()).get(head.body);
      if (body?.operation === 'PUT')
        return { inForce: this.prepare(head, decodePlan(body.value)), seq };
      // It has been replaced just now.
      missing = head.body;
    }
  }

  /** Undefined if the head has changed meanwhile. */
  private async write(
    revision: Revision,
    actor: string,
    earlier: PlanHead,
    seq: number,
  ): Promise<InForce | undefined> {
    const { context } = this;
    const { plan, file, change, detail } = revision;
    const body = encodePlan(plan);
    const limitBytes = (context.bus.connection.info?.max_payload ?? Infinity) - 1024;
    if (
      Math.max(plan.contacts.length, plan.ranges.length) > MAX_PLAN_ENTRIES ||
      body.length > limitBytes
    ) {
      throw new InvalidRequestError(
        'the plan would be too large to store; load one that covers less time',
      );
    }
    const head: PlanHead = {
      revision: earlier.revision + 1,
      body: `${KEY}.${earlier.revision + 1}.${randomUUID()}`,
      configured: change === 'configure' ? this.configured.digest : earlier.configured,
      file,
      change,
      changedBy: actor,
      changedAtMs: Date.now(),
    };
    const state = await context.state();
    await state.put(head.body, body);
    const written = await writeRecord(context, KEY, head, seq);
    // A body that stays behind wastes a little room, and must not fail the change.
    const spent = written ? earlier.body : head.body;
    if (spent !== '') await state.purge(spent).catch(() => undefined);
    if (!written) return undefined;
    const digest = createHash('sha256').update(body).digest('hex');
    const facts = [
      detail,
      `revision ${head.revision}`,
      `${plan.contacts.length} contacts`,
      `sha256 ${digest}`,
    ];
    context.audit({
      kind: 'plan',
      action: change,
      actor,
      subject: file,
      detail: facts.filter(Boolean).join(', '),
    });
    return this.adopt(this.prepare(head, plan));
  }

  private prepare(head: PlanHead, plan: Plan): InForce {
    const { id: self, aliases, peers, routes } = this.context.config;
    // A peer with no URL may be listed only for its key, and lie beyond another node.
    const table = new StaticRoutes(routes);
    const neighbours = peers.filter(({ id, url }) => url !== undefined || !table.leadElsewhere(id));
    const router = new Router(
      { self, aliases, routes, peers: neighbours.map(({ id }) => id) },
      plan,
    );
    const endMs = plan.contacts.reduce(
      (latest, contact) => Math.max(latest, lastEndMs(contact)),
      0,
    );
    return { head, plan, router, endMs };
  }

  private adopt(inForce: InForce): InForce {
    const { alarms, bus, log } = this.context;
    // A slow read may bring an older plan than a change has since.
    if (this.known === undefined || inForce.head.revision > this.known.head.revision) {
      this.known = inForce;
      const { revision, file, changedBy } = inForce.head;
      if (revision > 0) log.info({ revision, file, changedBy }, 'contact plan in force');
      bus.announce('routes-changed');
    }
    const { router, endMs } = this.known;
    if (router.network.scheduled.size > 0 && endMs <= Date.now()) {
      const advice = 'load another with `caravan contacts load`';
      alarms.raise(
        'plan-over',
        `the contact plan has no contact left, so its links stay closed; ${advice}`,
      );
    } else alarms.clear('plan-over');
    return this.known;
  }
}
