import { once } from 'node:events';
import type { BlobRange, ExternalData } from '@caravan/bundle';
import type {
  AcknowledgeRequest,
  CustodyServiceDefinition,
  DownloadRequest,
  DownloadResponse,
  Registration,
  SubscribeRequest,
  SubscribeResponse,
} from '@caravan/contracts';
import { BlobMissingError, type BlobStore, type Caller } from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { ApiError, toApiError } from '../api-error.js';
import { ticketOf } from './delivery.js';
import { granted, isSameRegistration, type Registrations } from './registrations.js';
import { Subscription } from './subscription.js';

const MAX_SUBSCRIPTIONS_PER_HOLDER = 1024;
const MAX_RECEIPTS = 16_384;

function after(data: ExternalData, offset: number): ExternalData {
  const ranges: BlobRange[] = [];
  let skip = offset;
  for (const range of data.ranges) {
    if (skip < range.length) {
      ranges.push({ blob: range.blob, offset: range.offset + skip, length: range.length - skip });
    }
    skip = Math.max(0, skip - range.length);
  }
  return { ranges, length: data.length - offset };
}

/** Delivery to the applications that are connected to this replica. */
export class Receiver {
  private readonly live = new Map<Subscription, { holder: string; end: AbortController }>();

  constructor(
    private readonly custody: Caller<typeof CustodyServiceDefinition>,
    private readonly registrations: Registrations,
    private readonly blobs: BlobStore,
  ) {}

  /** The leases that have to be renewed. */
  leases(): string[] {
    const held = [...this.live.keys()].flatMap((each) => [...each.unacknowledged.values()]);
    return [...new Set(held.map(({ lease }) => lease))];
  }

  async *subscribe(
    request: SubscribeRequest,
    caller: ApiCaller,
    call: AbortSignal,
  ): AsyncGenerator<SubscribeResponse> {
    const registration = await this.registrations.ensure(request, caller);
    call.throwIfAborted();
    const subscription = new Subscription(this.custody, registration, request, caller.holder);
    const end = this.admit(subscription, caller);
    call.addEventListener('abort', () => end.abort(call.reason));
    const giveBack = (): Promise<void> => this.giveBack(subscription, request, end.signal);
    // The loop below may be in a long poll, and the next subscriber should not wait for that.
    end.signal.addEventListener('abort', () => void giveBack());
    try {
      yield { registration, deliveries: [], drained: false };
      for await (const deliveries of subscription.batches(end.signal)) {
        yield { registration: undefined, deliveries, drained: false };
      }
      end.signal.throwIfAborted();
      if (request.poll) yield { registration: undefined, deliveries: [], drained: true };
      if (!end.signal.aborted) await once(end.signal, 'abort');
      end.signal.throwIfAborted();
    } finally {
      await giveBack();
    }
  }

  async *download(request: DownloadRequest, caller: ApiCaller): AsyncGenerator<DownloadResponse> {
    const { receipt, offset } = granted(request, caller);
    const held = this.subscriptionsOf(request)
      .map(({ unacknowledged }) => unacknowledged.get(receipt))
      .find((each) => each !== undefined);
    // After a reconnection, the subscription has it again in a moment.
    if (held === undefined) {
      throw new ApiError('UNAVAILABLE', 'no open subscription holds that delivery unacknowledged');
    }
    const { external } = held;
    if (external === undefined) {
      throw new ApiError('INVALID_ARGUMENT', 'that payload came whole with its delivery');
    }
    if (!Number.isInteger(offset) || offset < 0 || offset > external.length) {
      throw new ApiError('OUT_OF_RANGE', `the payload has ${external.length} bytes`);
    }
    try {
      for await (const chunk of this.blobs.read(after(external, offset))) yield { chunk };
    } catch (cause) {
      if (!(cause instanceof BlobMissingError)) throw cause;
      const message = 'the bundle expired or was cancelled while it was being read';
      throw new ApiError('NOT_FOUND', message, { cause });
    }
  }

  async acknowledge(request: AcknowledgeRequest, caller: ApiCaller): Promise<void> {
    const { endpoint, name, receipts } = granted(request, caller);
    if (receipts.length > MAX_RECEIPTS) {
      throw new ApiError('INVALID_ARGUMENT', `a call acknowledges at most ${MAX_RECEIPTS}`);
    }
    const delivered = receipts.map(ticketOf);
    await this.custody.confirm({ endpoint, name, delivered, returned: [], detached: false });
    for (const subscription of this.subscriptionsOf(request)) subscription.acknowledged(receipts);
  }

  private subscriptionsOf(named: Pick<Registration, 'endpoint' | 'name'>): Subscription[] {
    return [...this.live.keys()].filter((each) => isSameRegistration(each.registration, named));
  }

  private admit(subscription: Subscription, { holder }: ApiCaller): AbortController {
    for (const earlier of this.subscriptionsOf(subscription.registration)) {
      if (earlier.collector !== subscription.collector) continue;
      const replaced = new ApiError('UNAVAILABLE', 'the same subscriber has subscribed again');
      this.live.get(earlier)?.end.abort(replaced);
    }
    const own = [...this.live.values()].filter((each) => each.holder === holder);
    if (own.length >= MAX_SUBSCRIPTIONS_PER_HOLDER) {
      throw new ApiError('RESOURCE_EXHAUSTED', `${holder} has ${own.length} subscriptions open`);
    }
    const end = new AbortController();
    this.live.set(subscription, { holder, end });
    return end;
  }

  private async giveBack(
    subscription: Subscription,
    { subscriber }: SubscribeRequest,
    ended: AbortSignal,
  ): Promise<void> {
    this.live.delete(subscription);
    const hasLeft = ended.aborted && toApiError(ended.reason).code !== 'UNAVAILABLE';
    // One that was cut off comes back for its deliveries, and must not find them abandoned.
    if (!hasLeft && subscriber !== '') return;
    const wasLast = this.subscriptionsOf(subscription.registration).length === 0;
    await subscription.giveBack(hasLeft && wasLast);
  }
}
