import { randomUUID } from 'node:crypto';
import type { ExternalData } from '@caravan/bundle';
import type {
  Collected,
  CustodyServiceDefinition,
  Delivery,
  Registration,
  SubscribeRequest,
  Ticket,
} from '@caravan/contracts';
import { follow, type BundleSpan, type Caller } from '@caravan/platform';
import { ApiError } from '../api-error.js';
import { describeDelivery, receiptOf } from './delivery.js';

const DEFAULT_WINDOW = 256;
const MAX_WINDOW = 4096;
/** Of payloads that are delivered whole. */
const MAX_WINDOW_BYTES = 16 * 2 ** 20;
const COLLECT_WAIT_MS = 2000;
const COLLECT_TIMEOUT_MS = 5000;

interface Unacknowledged {
  readonly ticket: Ticket;
  readonly inlineBytes: number;
  readonly external: ExternalData | undefined;
  readonly span: BundleSpan | undefined;
  lease: string;
}

/** One application collecting from one registration, and what it has yet to acknowledge. */
export class Subscription {
  readonly unacknowledged = new Map<string, Unacknowledged>();
  readonly collector: string;
  private readonly window: number;
  private inlineBytes = 0;
  private wake = (): void => undefined;

  constructor(
    private readonly custody: Caller<typeof CustodyServiceDefinition>,
    readonly registration: Registration,
    private readonly request: SubscribeRequest,
    holder: string,
  ) {
    const subscriber = request.subscriber.slice(0, 64) || randomUUID();
    this.collector = [holder, registration.endpoint, registration.name, subscriber].join(' ');
    this.window = Math.min(request.window || DEFAULT_WINDOW, MAX_WINDOW);
  }

  /** Ends when the limit is reached, when a poll finds nothing, or when the signal aborts. */
  async *batches(signal: AbortSignal): AsyncGenerator<Delivery[]> {
    const { endpoint, name } = this.registration;
    const { poll, limit } = this.request;
    signal.addEventListener('abort', () => this.wake());
    let left = limit || Infinity;
    for (let restart = true; left > 0 && !signal.aborted;) {
      const room = Math.min(left, this.window - this.unacknowledged.size);
      if (room <= 0 || this.inlineBytes >= MAX_WINDOW_BYTES) {
        await new Promise<void>((resolve) => (this.wake = resolve));
        continue;
      }
      const waitMs = poll ? 0 : COLLECT_WAIT_MS;
      const { lease, deliveries } = await this.custody.collect(
        { endpoint, name, maxBundles: room, waitMs, collector: this.collector, restart },
        COLLECT_TIMEOUT_MS,
      );
      restart = false;
      if (poll && deliveries.length === 0) return;
      const fresh = deliveries.flatMap((collected) => this.hold(collected, lease) ?? []);
      left -= fresh.length;
      if (fresh.length > 0) yield fresh;
    }
  }

  acknowledged(receipts: readonly string[], failure?: string): void {
    for (const receipt of receipts) {
      const held = this.unacknowledged.get(receipt);
      held?.span?.end(failure);
      this.inlineBytes -= held?.inlineBytes ?? 0;
      this.unacknowledged.delete(receipt);
    }
    this.wake();
  }

  /** If custody does not hear this, the leases run out to the same effect. */
  async giveBack(detached: boolean): Promise<void> {
    const { endpoint, name } = this.registration;
    const returned = [...this.unacknowledged.values()].map(({ ticket }) => ticket);
    this.acknowledged([...this.unacknowledged.keys()], 'unacknowledged');
    if (returned.length === 0 && !detached) return;
    await this.custody
      .confirm({ endpoint, name, delivered: [], returned, detached })
      .catch(() => undefined);
  }

  /** Returns nothing for what the application already has: custody forgets leases when it restarts. */
  private hold(collected: Collected, lease: string): Delivery | undefined {
    const { ticket, bundle } = collected;
    if (!ticket || !bundle) throw new ApiError('INTERNAL', 'custody sent an empty delivery');
    const held = this.unacknowledged.get(receiptOf(ticket));
    if (held) return void (held.lease = lease);
    const delivery = describeDelivery(collected, ticket, bundle);
    const inlineBytes = delivery.payload.length;
    this.inlineBytes += inlineBytes;
    this.unacknowledged.set(delivery.receipt, {
      ticket,
      lease,
      inlineBytes,
      external: bundle.payload,
      span: follow('gateway.deliver', bundle),
    });
    return delivery;
  }
}
