import { randomBytes } from 'node:crypto';
import { AdmitRequest, type BundleBytes, type Origin } from '@caravan/contracts';
import { blobsOf, pause, streamApi } from '@caravan/platform';
import type { Arrival } from '@caravan/tcpcl';
import type { Cla } from '../cla.js';
import { isGone } from '../replicas.js';
import type { Assembly } from './assembly.js';
import { Intake } from './intake.js';

const RECORD_VERSION = 1;
const CHECKPOINT_MS = 500;
/** Each checkpoint starts a blob, so they come more slowly as they mount up. */
const CHECKPOINTS_PER_SLOWDOWN = 32;
const RECOVERY_MS = 5000;

/** The bucket's own purge would leave a marker for every transfer. */
async function erase({ context: { bus, service } }: Cla, key: string): Promise<void> {
  const bucket = bus.names.bucket(service);
  await (await streamApi(bus)).streams.purge(`KV_${bucket}`, { filter: `$KV.${bucket}.${key}` });
}

/** Offers the start of a broken transfer until it is judged. False if the service stops first. */
function admitPrefix(cla: Cla, origin: Origin, prefix: BundleBytes): Promise<boolean> {
  cla.renewals.hold(blobsOf(prefix.payload));
  return new Promise((resolve) => {
    const answer = (): void => resolve(!cla.deadline.aborted);
    new Intake(cla, { origin, truncated: true }).offer(prefix, { answer });
  });
}

/**
 * Reactive fragmentation, at the receiver. The sender will not repeat what is acknowledged, so a
 * segment is acknowledged only when its bytes are on disk, with a record from which any replica
 * can make the fragment.
 */
export class PrefixKeeper {
  private key: string | undefined;
  private checkpoints = 0;
  private timer: NodeJS.Timeout | undefined;
  private chain: Promise<unknown> = Promise.resolve();
  private kept: BundleBytes | undefined;

  constructor(
    private readonly cla: Cla,
    private readonly origin: Origin,
    private readonly assembly: Assembly,
    private readonly arrival: Arrival,
  ) {}

  /** More has arrived. */
  grew(): void {
    const delayMs = CHECKPOINT_MS * (1 + this.checkpoints / CHECKPOINTS_PER_SLOWDOWN);
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.checkpoint();
    }, delayMs);
  }

  /** All has arrived. The record stays until `forget`. */
  completed(): void {
    clearTimeout(this.timer);
  }

  forget(): void {
    clearTimeout(this.timer);
    if (this.key !== undefined) this.cla.track(this.chain.then(() => this.removeRecord()));
  }

  /** The transfer broke off: what has arrived becomes a fragment. */
  salvage(): void {
    clearTimeout(this.timer);
    this.checkpoint();
    const admitted = this.chain.then(async () => {
      if (this.kept === undefined) return this.assembly.discard();
      const judged = await admitPrefix(this.cla, this.origin, this.kept);
      this.cla.renewals.release(this.assembly.blobs);
      if (judged) await this.removeRecord();
    });
    this.cla.track(admitted);
  }

  private checkpoint(): void {
    const { context } = this.cla;
    const key = (this.key ??= `prefix.${context.instance}.${randomBytes(8).toString('hex')}`);
    const { sizeBytes } = this.assembly;
    const stored = this.assembly.prefix();
    stored.catch(() => undefined); // Reported in its turn.
    this.checkpoints++;
    const record = async (): Promise<void> => {
      const prefix = await stored;
      if (prefix) {
        const request = { origin: this.origin, bundles: [prefix], truncated: true };
        const body = AdmitRequest.encode(request).finish();
        await (await context.state()).put(key, Buffer.concat([Buffer.of(RECORD_VERSION), body]));
        this.kept = prefix;
      }
      this.arrival.secure(sizeBytes);
    };
    this.chain = this.chain
      .then(record)
      .catch((error: unknown) => context.log.warn({ err: error }, 'cannot keep part of a bundle'));
  }

  private async removeRecord(): Promise<void> {
    if (this.key === undefined || this.kept === undefined) return;
    await erase(this.cla, this.key);
  }
}

/** Makes fragments of the transfers that a replica had partly acknowledged when it died. */
export async function recoverPrefixes(cla: Cla): Promise<void> {
  const { context } = cla;
  const underWay = new Set<string>();

  async function recover(key: string): Promise<void> {
    const state = await context.state();
    const holder = key.split('.')[1] ?? '';
    if (holder === context.instance || !(await isGone(context, holder))) return;
    const record = (await state.get(key))?.value;
    if (record?.[0] !== RECORD_VERSION) return;
    const { origin, bundles } = AdmitRequest.decode(record.subarray(1));
    if (origin && bundles[0] && (await admitPrefix(cla, origin, bundles[0]))) await erase(cla, key);
  }

  async function scan(): Promise<void> {
    for await (const key of await (await context.state()).keys('prefix.>')) {
      if (underWay.has(key)) continue;
      underWay.add(key);
      cla.track(recover(key).finally(() => underWay.delete(key)));
    }
  }

  while (!context.signal.aborted) {
    await scan().catch((error: unknown) =>
      context.log.debug({ err: error }, 'no scan of prefixes'),
    );
    await pause(RECOVERY_MS, context.signal);
  }
}
