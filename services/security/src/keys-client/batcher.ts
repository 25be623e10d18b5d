import type {
  CryptoMethod,
  CryptoOperation,
  CryptoOutcome,
  CryptoServiceClient,
} from '@caravan/contracts';
import type { EncodedCall } from '@caravan/keys-rpc';
import { Line } from './line.js';
import { outage } from './outage.js';

/** A batch of bundles makes several requests, so that both services work on it at once. */
const BATCH_OPERATIONS = 64;
const BATCH_BYTES = 1024 * 1024;
/** While the key service works on one batch, the next is on its way and the last is being read. */
const BATCHES_IN_FLIGHT = 3;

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
  private readonly idle: Line[];
  private isScheduled = false;

  constructor(client: CryptoServiceClient) {
    this.idle = Array.from({ length: BATCHES_IN_FLIGHT }, () => new Line(client));
  }

  add(waiting: Waiting): void {
    this.queue.push(waiting);
    this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled || this.idle.length === 0) return;
    this.isScheduled = true;
    setImmediate(() => {
      this.isScheduled = false;
      for (let line; this.queue.length > 0 && (line = this.idle.pop());) this.send(line);
    });
  }

  private take(): Waiting[] {
    let count = 0;
    let bytes = 0;
    for (const { call } of this.queue) {
      bytes += bytesIn(call.operation);
      if (++count === BATCH_OPERATIONS || bytes >= BATCH_BYTES) break;
    }
    return this.queue.splice(0, count);
  }

  private send(line: Line): void {
    const batch = this.take();
    const methods: CryptoMethod[] = [];
    const operations = batch.map(({ call: { method, operation } }) => {
      const known = methods.findLastIndex((other) => isSameMethod(method, other));
      operation.method = known >= 0 ? known : methods.push(method) - 1;
      return operation;
    });
    line.perform({ methods, operations }, (error, outcomes = []) => {
      this.idle.push(line);
      if (this.queue.length > 0) this.schedule();
      const failure = error ? outage(error) : undefined;
      batch.forEach((waiting, at) => {
        const outcome = outcomes[at];
        if (outcome) waiting.settle(outcome);
        else waiting.reject(failure ?? outage(new Error('it left out an answer')));
      });
    });
  }
}
