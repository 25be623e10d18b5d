import { RateLimit, SequenceSource, type ServiceContext } from '@caravan/platform';
import { Recorder } from './history/recorder.js';
import { Leases } from './leases.js';
import { Quotas } from './quotas.js';
import { Router } from './router.js';
import { Holdings } from './state/holdings.js';
import { Memory } from './state/memory.js';
import { Partials } from './state/partials.js';
import { Registrations } from './state/registrations.js';
import { Store } from './store/store.js';
import { Turns } from './turns.js';

const LOG_LINES_A_SECOND = 20;

/** The state of the bundle protocol agent, for as long as this replica holds the store. */
export class Agent {
  readonly store: Store;
  readonly leases: Leases;
  readonly turns: Turns;
  readonly recorder: Recorder;
  readonly router: Router;
  readonly quotas: Quotas;
  readonly sequences: SequenceSource;
  readonly custodyIds: SequenceSource;
  readonly reportLimit: RateLimit;
  readonly logLimit = new RateLimit(LOG_LINES_A_SECOND);
  readonly registrations = new Registrations();
  readonly holdings = new Holdings();
  readonly partials = new Partials();
  readonly memory = new Memory();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly context: ServiceContext,
    /** Aborts when this replica's term ends. */
    readonly signal: AbortSignal,
    onBroken: (error: unknown) => void,
  ) {
    this.store = new Store(context, onBroken);
    this.store.watchers.push(this.registrations, this.holdings, this.partials, this.memory);
    this.leases = new Leases(this.store, signal);
    this.turns = new Turns(signal);
    this.recorder = new Recorder(context);
    this.router = new Router(context, this.store.catalogue);
    this.quotas = new Quotas(context, this.store);
    this.sequences = new SequenceSource(context.state, 'sequence');
    this.custodyIds = new SequenceSource(context.state, 'custody-id');
    this.reportLimit = new RateLimit(context.config.reports.perSecond);
  }

  /** Runs one piece of work at a time, in the order of the calls. */
  inTurn<T>(work: () => Promise<T> | T): Promise<T> {
    const result = this.turn.then(work);
    this.turn = result.catch(() => undefined);
    return result;
  }
}
