import { EventEmitter, once } from 'node:events';
import { RoutingServiceDefinition, type NeighbourSchedule, type Window } from '@caravan/contracts';
import { pause, type ServiceContext } from '@caravan/platform';

export type Direction = 'outbound' | 'inbound';

const ALWAYS: Window = { startMs: 0, endMs: Infinity, bytesPerSecond: 0, lightTimeMs: 0 };
const REREAD_MS = 5000;
const REREAD_AFTER_FAILURE_MS = 250;
/** The wall clock can be stepped, so no wait for an edge of a contact is longer than this. */
const LONGEST_WAIT_MS = 1000;

/** When this node may talk to whom. Every link is closed until routing has answered once. */
export class Contacts {
  private schedule: Map<string, NeighbourSchedule> | undefined;
  private readonly events = new EventEmitter().setMaxListeners(0);
  private edge: NodeJS.Timeout | undefined;

  constructor(private readonly context: ServiceContext) {}

  async follow(signal: AbortSignal): Promise<void> {
    const routing = this.context.bus.caller(RoutingServiceDefinition);
    let stale = new AbortController();
    const reread = (): void => stale.abort();
    const subscription = this.context.bus.hear('routes-changed', reread);
    signal.addEventListener('abort', reread);
    while (!signal.aborted) {
      stale = new AbortController();
      const answer = await routing.schedule({}).catch(() => undefined);
      if (answer && !signal.aborted) {
        this.schedule = new Map(answer.neighbours.map((entry) => [entry.neighbour, entry]));
        this.announce();
      }
      await pause(answer ? REREAD_MS : REREAD_AFTER_FAILURE_MS, stale.signal);
    }
    subscription.unsubscribe();
    clearTimeout(this.edge);
  }

  isPlanned(neighbour: string): boolean {
    return this.schedule?.has(neighbour) ?? false;
  }

  /** The contact under way. That of a neighbour outside the plan has no end and no rate. */
  current(neighbour: string, direction: Direction): Window | undefined {
    const window = this.next(neighbour, direction);
    return window && window.startMs <= Date.now() ? window : undefined;
  }

  /** The contact under way, or else the one to come. */
  next(neighbour: string, direction: Direction): Window | undefined {
    if (this.schedule === undefined) return undefined;
    const windows = this.schedule.get(neighbour)?.[direction];
    const nowMs = Date.now();
    return windows ? windows.find(({ endMs }) => endMs > nowMs) : ALWAYS;
  }

  inContact(neighbour: string): boolean {
    return (
      (this.current(neighbour, 'outbound') ?? this.current(neighbour, 'inbound')) !== undefined
    );
  }

  /** For an operator: why the link is closed, and when it opens. */
  describeGap(neighbour: string): string {
    if (this.schedule === undefined) return 'waits for the contact plan from routing';
    const next = this.next(neighbour, 'outbound') ?? this.next(neighbour, 'inbound');
    if (next === undefined) return 'the plan has no further contact';
    const [from, to] = [next.startMs, next.endMs].map((ms) => new Date(ms).toJSON());
    return `the next contact is from ${from} to ${to}`;
  }

  /** The listener is called whenever an answer may have changed. Returns what ends that. */
  watch(listener: () => void): () => void {
    this.events.on('change', listener);
    return () => this.events.off('change', listener);
  }

  /** Resolves when the condition holds, or the signal aborts. */
  async until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    while (!signal.aborted && !condition()) {
      await once(this.events, 'change', { signal }).catch(() => undefined);
    }
  }

  private announce(): void {
    const nowMs = Date.now();
    let waitMs = LONGEST_WAIT_MS;
    for (const neighbour of this.schedule?.keys() ?? []) {
      for (const window of [this.next(neighbour, 'outbound'), this.next(neighbour, 'inbound')]) {
        if (window === undefined) continue;
        waitMs = Math.min(waitMs, (window.startMs > nowMs ? window.startMs : window.endMs) - nowMs);
      }
    }
    clearTimeout(this.edge);
    this.edge = setTimeout(() => this.announce(), Math.ceil(waitMs));
    this.events.emit('change');
  }
}
