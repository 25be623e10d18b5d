import { setTimeout as sleep } from 'node:timers/promises';
import type { SendOptions, Subscription } from '@caravan/client';
import { REGISTRATIONS, type Checker, type RegistrationKind } from './checker.js';
import type { Network } from './network.js';
import type { Site } from './site.js';

/** Whatever happens, each end sends a bundle this often. */
const TICK_MS = 200;
/** In a flood, so many bundles are under way: enough to keep every service busy. */
const WINDOW = 400;
const REFILL_MS = 20;

interface Flow {
  readonly from: Site;
  readonly to: Site;
  readonly options: Partial<SendOptions>;
}

/** The applications at both ends: they send numbered bundles, and tell the checker what happens. */
export class Traffic {
  /** What an application was told besides "stored" and "wait". */
  readonly errors: string[] = [];
  /** Sends that have no answer yet. */
  unanswered = 0;
  /** Taken in turn. The first two go opposite ways. */
  private readonly flows: readonly Flow[];
  private readonly ends: readonly Site[];
  private readonly receivers: Promise<void>[] = [];
  private receiving = new AbortController();
  private onAcknowledged = (): void => undefined;
  private trickle: NodeJS.Timeout | undefined;

  constructor(
    { craft, control }: Network,
    private readonly checker: Checker,
    custody: boolean,
  ) {
    const down = { from: craft, to: control, options: { format: 'bp7' } } as const;
    const up = { ...down, from: control, to: craft };
    const rsa = { ...up, options: { format: 'bp6', custody } } as const;
    this.flows = Array.from({ length: 20 }, (_, at) =>
      at === 19 ? rsa : at % 4 === 1 ? up : down,
    );
    this.ends = [craft, control];
  }

  async start(): Promise<void> {
    await this.subscribeAfresh();
    const tick = (): void => this.flows.slice(0, 2).forEach((flow) => this.send(flow));
    this.trickle = setInterval(tick, TICK_MS);
  }

  /** Sends as fast as bundles arrive, until so many have been offered in all. */
  async flood(total: number, giveUpMs: number): Promise<void> {
    const { checker, flows } = this;
    const giveUpAt = performance.now() + giveUpMs;
    while (checker.offered < total && performance.now() < giveUpAt) {
      await sleep(REFILL_MS);
      while (checker.offered < total && checker.underWay < WINDOW) {
        this.send(flows[checker.offered % flows.length]);
      }
    }
  }

  /** Of a bundle from craft: the worst moment for a fault, whatever the speed of the machine. */
  nextAcknowledgement(): Promise<void> {
    return new Promise((resolve) => (this.onAcknowledged = resolve));
  }

  /** Whether this bundle or a later one has arrived, in each direction. */
  hasCarried(number: number): boolean {
    return this.ends.every(({ endpoint }) => this.checker.hasReached(endpoint, number));
  }

  /** A subscription hides repeats of what it has seen. A new one has only the node's memory. */
  async subscribeAfresh(): Promise<void> {
    await this.unsubscribe();
    const subscribe = async (site: Site, kind: RegistrationKind): Promise<void> => {
      const subscription = await site.client.subscribe({
        ...{ endpoint: site.endpoint, name: kind },
        atMostOnce: kind === 'at-most-once',
        signal: this.receiving.signal,
      });
      this.receivers.push(this.receive(subscription, kind));
    };
    await Promise.all(this.ends.flatMap((end) => REGISTRATIONS.map((one) => subscribe(end, one))));
  }

  stopSending(): void {
    clearInterval(this.trickle);
  }

  async unsubscribe(): Promise<void> {
    this.receiving.abort();
    this.receiving = new AbortController();
    await Promise.all(this.receivers.splice(0));
  }

  private send({ from, to, options }: Flow): void {
    const { number, payload } = this.checker.offer(to.endpoint);
    this.unanswered++;
    void from.client
      .send({ ...options, source: from.endpoint, destination: to.endpoint }, payload)
      .then(({ id }) => {
        this.checker.acknowledged(number, id);
        if (from === this.ends[0]) this.onAcknowledged();
      })
      .catch((error: unknown) => this.errors.push(`sending ${number}: ${String(error)}`))
      .finally(() => this.unanswered--);
  }

  private async receive(subscription: Subscription, kind: RegistrationKind): Promise<void> {
    const failed = (error: unknown): void => void this.errors.push(`receiving: ${String(error)}`);
    try {
      for await (const delivery of subscription) {
        const { destination, signers, encrypted, hopAuthenticated } = delivery;
        const secured = signers.length > 0 && encrypted && hopAuthenticated;
        this.checker.arrived(kind, { payload: await delivery.bytes(), destination, secured });
        delivery.acknowledge().catch(failed);
      }
    } catch (error) {
      failed(error);
    }
  }
}
