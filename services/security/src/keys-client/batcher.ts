import type {
  CryptoMethod,
  CryptoOperation,
  CryptoOutcome,
  CryptoServiceClient,
} from '@caravan/contracts';
import type { EncodedCall } from '@caravan/keys-rpc';
import { Metadata } from '@grpc/grpc-js';
import { outage } from './outage.js';

const BATCH_BYTES = 1024 * 1024;
/** While the key service works on one batch, the next is on its way. */
const BATCHES_IN_FLIGHT = 2;
const DEADLINE_MS = 12_000;

export interface Waiting {
  readonly call: EncodedCall;
  settle(outcome: CryptoOutcome): void;
  reject(error: Error): void;
}

function bytesIn({ message, proof, wrappedKey, items }: CryptoOperation): number {
  const own = message.length + proof.length + wrappedKey.length;
  return items.reduce((sum, { data, aad }) => sum + data.length + (aad?.length ?? 0), own);
}

function isSameMethod(a: CryptoMethod, b: CryptoMethod): boolean {
  return (
    a.operation === b.operation &&
    a.algorithm === b.algorithm &&
    a.wrapping === b.wrapping &&
    a.contentKeyBytes === b.contentKeyBytes &&
    a.reuseSeconds === b.reuseSeconds &&
    a.reuseUses === b.reuseUses &&
    a.cipherKeyBytes === b.cipherKeyBytes &&
    a.ivBytes === b.ivBytes &&
    a.saltBytes === b.saltBytes &&
    a.keys.length === b.keys.length &&
    a.keys.every(({ name, owner, previous }, at) => {
      const other = b.keys[at];
      return name === other?.name && owner === other.owner && previous === other.previous;
    })
  );
}

/**
 * Sends the calls of one turn, and those that gathered while earlier ones were under way, as one
 * request. Each caller awaits its call, so the queue is bounded by the bundles being worked on.
 */
export class Batcher {
  private readonly queue: Waiting[] = [];
  private inFlight = 0;
  private isScheduled = false;

  constructor(
    private readonly client: CryptoServiceClient,
    private readonly maxOperations: number,
  ) {}

  add(waiting: Waiting): void {
    this.queue.push(waiting);
    this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled || this.inFlight === BATCHES_IN_FLIGHT) return;
    this.isScheduled = true;
    setImmediate(() => {
      this.isScheduled = false;
      while (this.queue.length > 0 && this.inFlight < BATCHES_IN_FLIGHT) this.send(this.take());
    });
  }

  private take(): Waiting[] {
    let count = 0;
    let bytes = 0;
    for (const { call } of this.queue) {
      bytes += bytesIn(call.operation);
      if (++count === this.maxOperations || bytes >= BATCH_BYTES) break;
    }
    return this.queue.splice(0, count);
  }

  private send(batch: readonly Waiting[]): void {
    const methods: CryptoMethod[] = [];
    const operations = batch.map(({ call: { method, operation } }) => {
      const known = methods.findLastIndex((other) => isSameMethod(method, other));
      operation.method = known >= 0 ? known : methods.push(method) - 1;
      return operation;
    });
    const finish = (error: unknown, outcomes: readonly CryptoOutcome[] = []): void => {
      this.inFlight--;
      if (this.queue.length > 0) this.schedule();
      const failure = error ? outage(error) : undefined;
      batch.forEach((waiting, at) => {
        const outcome = outcomes[at];
        if (outcome) waiting.settle(outcome);
        else waiting.reject(failure ?? outage(new Error('it left out an answer')));
      });
    };
    this.inFlight++;
    try {
      const options = { deadline: Date.now() + DEADLINE_MS };
      this.client.perform({ methods, operations }, new Metadata(), options, (error, response) =>
        finish(error, response?.outcomes),
      );
    } catch (error) {
      finish(error);
    }
  }
}
