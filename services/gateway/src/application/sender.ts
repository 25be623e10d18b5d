import { NO_BYTES, type BundleBytes, type Data } from '@caravan/bundle';
import {
  SecurityServiceDefinition,
  Verdict,
  type Outcome,
  type ReserveStampsResponse,
  type SendLargeRequest,
  type SendRequest,
  type SendResult,
  type Stamp,
  type Submission,
} from '@caravan/contracts';
import {
  BATCH_BYTES,
  INLINE_PAYLOAD_BYTES,
  pause,
  SequenceSource,
  startTrace,
  withTrace,
  type BundleSpan,
  type Caller,
  type ServiceContext,
} from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { recordDenial } from '../access/denials.js';
import { ApiError, toApiError } from '../api-error.js';
import { whileSecurityLives } from './security-watch.js';
import { makeBundle, planTransmission, type Made, type Plan } from './transmission.js';
import { NoRoomError, type Upload } from './upload.js';
import type { Uploads } from './uploads.js';

const MAX_PARCELS = 1024;
const MAX_STAMPS = 65_536;
const DEFAULT_WAIT_MS = 30_000;
const SUBMIT_TIMEOUT_MS = 10_000;
/** The slowest that security may work through a large payload before it counts as lost. */
const SLOWEST_BYTES_PER_MS = 500;
/** A call that may take longer than this is watched. */
const UNWATCHED_MS = 12_000;
const STAMP_AHEAD_MS = 5000;
const STAMP_BEHIND_MS = 3_600_000;

const sizeOf = ({ head, tail }: BundleBytes): number => head.length + tail.length;

const mayPass = ({ verdict }: Outcome): boolean =>
  verdict === Verdict.RETRY || verdict === Verdict.FULL;

/**
 * A stamp may be from before a step of the clock or a long wait. With another time the bundle has
 * another ID, and an earlier attempt may be stored, so it keeps its time while that is of any use.
 */
function isUsable(aheadMs: number, lifetimeMs: number): boolean {
  const isRecent = aheadMs <= STAMP_AHEAD_MS && aheadMs >= -STAMP_BEHIND_MS;
  return isRecent || Math.abs(aheadMs) <= lifetimeMs / 2;
}

/** The first of the bundles that fit one message on the bus. */
function firstBatch(bundles: readonly Made[]): Made[] {
  let bytes = 0;
  const last = bundles.findIndex(({ bundle }) => (bytes += sizeOf(bundle) + 32) >= BATCH_BYTES);
  return bundles.slice(0, last < 0 ? undefined : last + 1);
}

/** Makes bundles of what applications send, and hands them to security. */
export class Sender {
  private readonly sequences: SequenceSource;
  private readonly security: Caller<typeof SecurityServiceDefinition>;

  constructor(
    private readonly context: ServiceContext,
    private readonly uploads: Uploads,
  ) {
    this.sequences = new SequenceSource(context.state, 'sequence');
    this.security = context.bus.caller(SecurityServiceDefinition);
  }

  async reserveStamps(count: number): Promise<ReserveStampsResponse> {
    if (count < 1 || count > MAX_STAMPS) {
      throw new ApiError('INVALID_ARGUMENT', `reserve from 1 to ${MAX_STAMPS} stamps`);
    }
    return { firstSequence: await this.sequences.take(count), nowMs: Date.now() };
  }

  async send(
    request: SendRequest,
    caller: ApiCaller,
    signal: AbortSignal,
    trace?: string,
  ): Promise<SendResult[]> {
    const { parcels, waitMs } = request;
    if (parcels.length > MAX_PARCELS) {
      throw new ApiError('INVALID_ARGUMENT', `a batch has at most ${MAX_PARCELS} parcels`);
    }
    const firstSequence = parcels.every(({ stamp }) => stamp)
      ? 0
      : await this.sequences.take(parcels.length);
    const made: Made[] = [];
    const results: SendResult[] = [];
    const uploads = new Map<number, Upload>();
    const store = async (payload: Uint8Array, at: number): Promise<Data> => {
      const upload = this.uploads.begin(signal);
      uploads.set(at, upload);
      await upload.write(payload, waitMs || DEFAULT_WAIT_MS);
      return upload.finish();
    };
    try {
      for (const [at, { transmission, payload, stamp }] of parcels.entries()) {
        try {
          const plan = planTransmission(transmission, caller, this.context.config);
          const isSmall = payload.length <= Math.min(INLINE_PAYLOAD_BYTES, this.maxPayload);
          const data = isSmall ? payload : await store(payload, at);
          const one = this.make(plan, data, stamp, firstSequence + at);
          made.push(one);
          results.push(one.result);
        } catch (error) {
          results.push(this.refusal(error, caller));
        }
      }
      await this.submitTraced(made, waitMs, signal, trace);
      return results;
    } finally {
      uploads.forEach((upload, at) => this.uploads.end(upload, results[at]));
    }
  }

  async sendLarge(
    requests: AsyncIterable<SendLargeRequest>,
    caller: ApiCaller,
    signal: AbortSignal,
    trace?: string,
  ): Promise<SendResult> {
    const upload = this.uploads.begin(signal);
    let made: Made | undefined;
    try {
      let plan: Plan | undefined;
      let roomWaitMs = DEFAULT_WAIT_MS;
      for await (const { transmission, chunk, last, stamp, waitMs } of requests) {
        signal.throwIfAborted();
        if (plan === undefined) {
          plan = planTransmission(transmission, caller, this.context.config);
          // What the format cannot carry is refused before the upload, not after it.
          makeBundle(plan, NO_BYTES, Date.now(), 0);
        }
        await upload.write(chunk, (roomWaitMs = waitMs || roomWaitMs));
        if (!last) continue;
        const sequence = stamp ? 0 : await this.sequences.take(1);
        made = this.make(plan, await upload.finish(), stamp, sequence);
        await this.submitTraced([made], waitMs, signal, trace);
        return made.result;
      }
      throw new ApiError('ABORTED', 'the stream ended before its last message; nothing was sent');
    } catch (error) {
      return this.refusal(error, caller);
    } finally {
      this.uploads.end(upload, made?.result);
    }
  }

  private get maxPayload(): number {
    return this.context.config.api.maxPayload;
  }

  private make(plan: Plan, payload: Data, stamp: Stamp | undefined, ownSequence: number): Made {
    const nowMs = Date.now();
    const { createdAtMs, sequence } = stamp ?? { createdAtMs: nowMs, sequence: ownSequence };
    if (!Number.isSafeInteger(sequence) || sequence < 0) {
      throw new ApiError('INVALID_ARGUMENT', 'a stamp comes from ReserveStamps');
    }
    const isKept = isUsable(createdAtMs - nowMs, plan.fields.lifetimeMs);
    return makeBundle(plan, payload, isKept ? Math.floor(createdAtMs) : nowMs, sequence);
  }

  /** What is wrong with one parcel is its own result. Any other failure is the call's. */
  private refusal(thrown: unknown, caller: ApiCaller): SendResult {
    if (thrown instanceof NoRoomError)
      return { id: '', source: '', format: '', outcome: thrown.outcome };
    const error = toApiError(thrown);
    if (error.code !== 'INVALID_ARGUMENT' && error.code !== 'PERMISSION_DENIED') throw thrown;
    recordDenial(this.context, caller.holder, 'send', error);
    const reason = error.code === 'INVALID_ARGUMENT' ? 'invalid' : 'not-granted';
    const outcome = { verdict: Verdict.REFUSED, reason, detail: error.message };
    return { id: '', source: '', format: '', outcome };
  }

  private async submitTraced(
    bundles: Made[],
    waitMs: number,
    signal: AbortSignal,
    trace: string | undefined,
  ): Promise<void> {
    const spans = new Map<SendResult, BundleSpan>();
    const sampled = bundles.map((made) => {
      const span = startTrace('gateway.send', trace);
      if (span === undefined) return made;
      spans.set(made.result, span);
      return { ...made, bundle: withTrace(made.bundle, span) };
    });
    try {
      await this.submit(sampled, waitMs, signal);
    } finally {
      spans.forEach((span, { outcome }) => span.conclude(outcome));
    }
  }

  /** Sets each result's outcome. The same bytes are offered again, so a bundle keeps its ID. */
  private async submit(bundles: Made[], waitMs: number, signal: AbortSignal): Promise<void> {
    let giveUpAt: number | undefined;
    let left = bundles;
    for (let failures = 0; left.length > 0;) {
      signal.throwIfAborted();
      const batch = firstBatch(left);
      const outcomes = await this.offer(batch);
      batch.forEach(({ result }, at) => (result.outcome = outcomes[at]));
      const again = batch.filter((_made, at) => mayPass(outcomes[at] as Outcome));
      left = [...again, ...left.slice(batch.length)];
      if (again.length === 0) continue;
      // Counted from the first failure, since one attempt at a large payload can outlast any wait.
      giveUpAt ??= performance.now() + (waitMs || DEFAULT_WAIT_MS);
      if (performance.now() >= giveUpAt || this.context.signal.aborted) {
        for (const { result } of left) result.outcome ??= again[0]?.result.outcome;
        return;
      }
      await pause(Math.min(1000, 50 * 2 ** failures++), signal);
    }
  }

  private async offer(batch: readonly Made[]): Promise<Outcome[]> {
    const submissions = batch.map(({ bundle, service }) => ({ bundle, service }) as Submission);
    const external = batch.reduce((sum, { bundle }) => sum + (bundle.payload?.length ?? 0), 0);
    const timeoutMs = Math.round(SUBMIT_TIMEOUT_MS + external / SLOWEST_BYTES_PER_MS);
    try {
      const call = this.security.submit({ submissions }, timeoutMs);
      const answer = timeoutMs > UNWATCHED_MS ? whileSecurityLives(this.context, call) : call;
      return (await answer).outcomes;
    } catch (thrown) {
      const error = toApiError(thrown);
      if (error.code !== 'UNAVAILABLE') throw thrown;
      return batch.map(() => ({
        verdict: Verdict.RETRY,
        reason: 'no-answer',
        detail: error.message,
      }));
    }
  }
}
