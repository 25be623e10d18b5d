import { randomUUID } from 'node:crypto';
import {
  ApplicationServiceService,
  type Delivery as DeliveryMessage,
  type Registration,
  type SubscribeRequest,
} from '@caravan/contracts';
import { Acknowledger } from './acknowledger.js';
import type { Connection, Fields } from './connection.js';
import { deliveryOf, type Delivery, type RegistrationName } from './delivery.js';

/** Options of the registration that are left out keep their present values. */
export interface SubscribeOptions extends RegistrationName {
  /** Discard a bundle with the ID of one that was delivered before. */
  readonly atMostOnce?: boolean | undefined;
  /** Delete what arrives while nobody subscribes, instead of keeping it. */
  readonly abandon?: boolean | undefined;
  /** End the registration once nobody has subscribed for this long. */
  readonly lingerMs?: number | undefined;
  /** End once nothing more is waiting. */
  readonly poll?: boolean | undefined;
  /** End after this many deliveries. */
  readonly count?: number | undefined;
  /** The most deliveries that may be unacknowledged. Default: 256. */
  readonly window?: number | undefined;
  /** Ends the subscription, and any wait for it to begin. */
  readonly signal?: AbortSignal | undefined;
}

/** Well above the largest window, which bounds what can be on its way when a confirmation comes. */
const REMEMBERED = 16_384;

/** A bundle that the application has been given or is about to be, and the node's copies of it. */
interface Open {
  readonly key: string;
  readonly message: DeliveryMessage;
  readonly receipts: string[];
}

/**
 * The deliveries of a registration, in order. It reconnects by itself, and hides whatever the node
 * delivers again because a service was restarted before it had recorded the acknowledgement.
 */
export class Subscription implements AsyncIterable<Delivery> {
  private readonly name: RegistrationName;
  private readonly acknowledger: Acknowledger;
  private readonly closing = new AbortController();
  private readonly open = new Map<string, Open>();
  private readonly handled = new Set<string>();
  private unread: Open[] = [];
  private registration: Registration | undefined;
  private drained = false;
  private failure: { readonly error: unknown } | undefined;
  private wake = (): void => undefined;

  private constructor(
    private readonly connection: Connection,
    private readonly options: SubscribeOptions,
  ) {
    this.name = { endpoint: options.endpoint, name: options.name };
    this.acknowledger = new Acknowledger(connection, this.name);
  }

  /** Resolves once the registration is on the node's disk. */
  static async start(connection: Connection, options: SubscribeOptions): Promise<Subscription> {
    const subscription = new Subscription(connection, options);
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', subscription.onAbort);
    void subscription.listen();
    while (!subscription.registration && !subscription.isEnded()) await subscription.change();
    if (subscription.isEnded()) await subscription.close();
    if (subscription.failure) throw subscription.failure.error;
    return subscription;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Delivery> {
    try {
      for (let left = this.options.count ?? Infinity; left > 0;) {
        if (this.failure) throw this.failure.error;
        if (this.isEnded()) return;
        const next = this.unread.shift();
        if (next === undefined && this.drained) return;
        if (next === undefined) {
          await this.change();
          continue;
        }
        left--;
        yield deliveryOf(this.connection, this.name, next.message, {
          receipt: () => next.receipts.at(-1) ?? '',
          acknowledge: () => this.acknowledge(next),
        });
      }
    } finally {
      await this.close();
    }
  }

  /** Waits for acknowledgements under way. The rest goes back to the node. Leaving a loop does this. */
  async close(): Promise<void> {
    this.options.signal?.removeEventListener('abort', this.onAbort);
    await this.acknowledger.settled();
    this.closing.abort();
    this.wake();
  }

  /** A loop that is busy with a delivery closes when it comes for the next. */
  private readonly onAbort = (): void => this.wake();

  private isEnded(): boolean {
    const { closing, options, connection, failure } = this;
    const signals = [closing.signal, options.signal, connection.closed];
    return failure !== undefined || signals.some((signal) => signal?.aborted);
  }

  private change(): Promise<void> {
    return new Promise((resolve) => (this.wake = resolve));
  }

  private async listen(): Promise<void> {
    const { atMostOnce, abandon, lingerMs, poll, window, count } = this.options;
    const subscriber = randomUUID();
    const fixed = { ...this.name, atMostOnce, abandon, lingerMs, poll, window, subscriber };
    const request = (): Fields<SubscribeRequest> => {
      // These come again, unless another subscriber has them by now.
      for (const { key } of this.unread) this.open.delete(key);
      this.unread = [];
      this.drained = false;
      // Deliveries that are repeated would count against a limit.
      return { ...fixed, limit: this.registration ? 0 : count };
    };
    const { subscribe } = ApplicationServiceService;
    try {
      for await (const answer of this.connection.follow(subscribe, request, this.closing.signal)) {
        this.registration = answer.registration ?? this.registration;
        for (const message of answer.deliveries) this.take(message);
        this.drained ||= answer.drained;
        this.wake();
      }
    } catch (error) {
      if (!this.isEnded()) this.failure = { error };
    }
    this.wake();
  }

  private take(message: DeliveryMessage): void {
    const { receipt } = message;
    const byId = this.registration?.atMostOnce === true && message.source !== 'dtn:none';
    const key = byId ? message.id : receipt;
    const open = this.open.get(key);
    if (this.handled.has(key)) {
      // If this fails, the node delivers it once more and it ends up here again.
      this.acknowledger.acknowledge(receipt).catch(() => undefined);
    } else if (open === undefined) {
      const fresh = { key, message, receipts: [receipt] };
      this.open.set(key, fresh);
      this.unread.push(fresh);
    } else if (!open.receipts.includes(receipt)) {
      open.receipts.push(receipt);
    }
  }

  private async acknowledge({ key, receipts }: Open): Promise<void> {
    this.open.delete(key);
    this.handled.add(key);
    if (this.handled.size > REMEMBERED)
      this.handled.delete(this.handled.values().next().value ?? '');
    await Promise.all(receipts.map((receipt) => this.acknowledger.acknowledge(receipt)));
  }
}
