import { setTimeout as sleep } from 'node:timers/promises';
import {
  ApplicationServiceService,
  Registration,
  type BundleEvent,
  type IdentifyResponse,
  type RegistrationSummary,
  type TraceBundleRequest,
} from '@caravan/contracts';
import { Connection, type ConnectOptions, type Fields, type Stubs } from './connection.js';
import type { RegistrationName } from './delivery.js';
import { Sender, type Payload, type SendOptions, type Sent } from './sender.js';
import { Subscription, type SubscribeOptions } from './subscription.js';

export type RegistrationOptions = RegistrationName &
  Pick<SubscribeOptions, 'atMostOnce' | 'abandon' | 'lingerMs'>;

const FIRST_POLL_MS = 100;
const LONGEST_POLL_MS = 2000;
const MOST_EVENTS = 1000;
/** Replicas may stamp events by clocks that differ a little. */
const CLOCK_SLACK_MS = 5000;

/** What an application uses to send and receive through a node. */
export class CaravanClient {
  readonly connection: Connection;
  private readonly sender: Sender;
  private readonly calls: Stubs<typeof ApplicationServiceService>;

  /** Connects when it is first used. */
  constructor(to: ConnectOptions | Connection) {
    this.connection = to instanceof Connection ? to : new Connection(to);
    this.sender = new Sender(this.connection);
    this.calls = this.connection.stubs(ApplicationServiceService, [
      'identify',
      'cancelBundles',
      'traceBundle',
      'startRegistrations',
      'endRegistrations',
      'listRegistrations',
    ]);
  }

  /** Names the node, and says what these credentials may do. */
  identify(): Promise<IdentifyResponse> {
    return this.calls.identify();
  }

  /** Resolves once the bundle is on the node's disk. Calls that overlap share batches. */
  send(options: SendOptions, payload: Payload): Promise<Sent> {
    return this.sender.send(options, payload);
  }

  /** Returns the IDs of the bundles and fragments that the node still held. */
  async cancel(...ids: string[]): Promise<string[]> {
    return (await this.calls.cancelBundles({ ids })).cancelled;
  }

  /** What happened to a bundle on this node, and what others reported about it, oldest first. */
  async trace(query: Fields<TraceBundleRequest>): Promise<BundleEvent[]> {
    return (await this.calls.traceBundle(query)).events;
  }

  /** Yields each event of a bundle once, as it comes, until the loop is left or `signal` aborts. */
  async *follow(
    { id, createdAtMs }: Pick<Sent, 'id' | 'createdAtMs'>,
    signal?: AbortSignal,
  ): AsyncGenerator<BundleEvent> {
    let seen = new Set<string>();
    let sinceMs = Math.max(0, createdAtMs - CLOCK_SLACK_MS);
    for (let pauseMs = FIRST_POLL_MS; !signal?.aborted;) {
      const events = await this.trace({ id, sinceMs, limit: MOST_EVENTS });
      const byText = new Map(events.map((event) => [JSON.stringify(event), event]));
      for (const [text, event] of byText) if (!seen.has(text)) yield event;
      seen = new Set(byText.keys());
      if (events.length === MOST_EVENTS) sinceMs = events[0]?.atMs ?? sinceMs;
      await sleep(pauseMs, undefined, { signal }).catch(() => undefined);
      pauseMs = Math.min(pauseMs * 1.3, LONGEST_POLL_MS);
    }
  }

  /** Starts the registration if there is none, and makes it active. */
  subscribe(options: SubscribeOptions): Promise<Subscription> {
    return Subscription.start(this.connection, options);
  }

  /** Starts a passive registration, or replaces the options of one. */
  async register(options: RegistrationOptions): Promise<void> {
    await this.calls.startRegistrations({ registrations: [Registration.fromPartial(options)] });
  }

  /** Returns whether there was such a registration. */
  async deregister(name: RegistrationName): Promise<boolean> {
    const registrations = [Registration.fromPartial(name)];
    return (await this.calls.endRegistrations({ registrations })).ended.length > 0;
  }

  async registrations(): Promise<RegistrationSummary[]> {
    return (await this.calls.listRegistrations()).registrations;
  }

  close(): void {
    this.connection.close();
  }
}
