import { bytesLength } from '@caravan/bundle';
import {
  OriginKind,
  Verdict,
  type BundleBytes,
  type LinkState,
  type Origin,
  type Outcome,
} from '@caravan/contracts';
import { blobsOf, pause, startTrace, withTrace, type LinkUrl } from '@caravan/platform';
import type { Answer } from '@caravan/tcpcl';
import type { Cla } from '../cla.js';
import { formatsOf } from '../link.js';
import { Admission } from './admission.js';
import {
  Backlog,
  BATCH_BUNDLES,
  isWaiting,
  isWorthFollowing,
  type Answerable,
  type Entry,
} from './backlog.js';

/** How long bundles are still offered after their sender, who has kept them, has gone. */
const ORPHAN_PATIENCE_MS = 30_000;
const MAX_PAUSE_MS = 1000;
const HOLDING = 'the sender is held back: ';

export function originOf(url: LinkUrl, neighbour: string, proven: boolean): Origin {
  const formats = [...formatsOf(url)];
  const kind = OriginKind.LINK;
  return { kind, neighbour, proven, link: url.scheme, formats, hopAuthenticated: false };
}

export interface IntakeOptions {
  readonly origin: Origin;
  /** Where the bundles are counted. */
  readonly state?: LinkState;
  /** The bundles break off inside their payloads. */
  readonly truncated?: boolean;
  /** A bundle that finds no room is refused, so that it holds up none behind it. */
  readonly refuses?: boolean;
  /** Called when `congested` may have changed. */
  readonly progressed?: () => void;
}

/** Gets each bundle of one link its verdict, and answers it. At most two batches are under way. */
export class Intake {
  private readonly backlog: Backlog;
  private running = false;
  private giveUpAtMs = Infinity;
  /** Called when a bundle is ready, or a batch has its verdicts. */
  private wake: (() => void) | undefined;
  private readonly admission: Admission;

  constructor(
    private readonly cla: Cla,
    private readonly options: IntakeOptions,
  ) {
    this.backlog = new Backlog(cla);
    this.admission = new Admission(cla, options.origin, options.truncated ?? false);
  }

  get carries(): boolean {
    return this.admission.carries;
  }

  get congested(): boolean {
    return this.backlog.congested;
  }

  /** For links that cannot stop reading, and have to drop instead: that comes later. */
  get saturated(): boolean {
    return this.backlog.saturated;
  }

  /** The answer is `accepted` once the bundle is stored, or dropped with a recorded reason. */
  offer(bundle: BundleBytes | Promise<BundleBytes>, reply: Answerable): void {
    const large = bundle instanceof Promise;
    const { link, neighbour } = this.options.origin;
    const span = startTrace('cla.receive')?.note({ link, neighbour });
    const entry = this.backlog.add(large, reply, span);
    if (!large) return this.ready(entry, bundle);
    const written = bundle.then(
      (whole) => this.ready(entry, whole),
      (error: unknown) => {
        this.cla.context.log.warn({ err: error }, 'a bundle has to be sent again');
        this.finish(entry, 'retransmit');
        this.run();
      },
    );
    this.cla.track(written);
  }

  /** The sender can no longer be answered, and will send again what it has not had acknowledged. */
  orphan(): void {
    this.giveUpAtMs = Math.min(this.giveUpAtMs, Date.now() + ORPHAN_PATIENCE_MS);
  }

  private ready(entry: Entry, bundle: BundleBytes): void {
    this.backlog.fill(entry, withTrace(bundle, entry.span), this.carries);
    this.run();
  }

  private run(): void {
    if (this.running) return this.wake?.();
    this.running = true;
    this.cla.track(this.admitAll());
  }

  private async admitAll(): Promise<void> {
    // The rest of what has just been read joins the first batch.
    await new Promise((resolve) => setImmediate(resolve));
    for (let rounds = 0, from = 0; ;) {
      this.dropAnswered();
      const first = this.batchFrom(from);
      if (first.length === 0 && from === 0) break;
      const { batch, verdicts } = await this.admitWhileTaken(first, from === 0);
      const kept = batch.filter((entry) => !entry.answered).length;
      if (kept < batch.length || batch !== first) rounds = 0;
      // Bundles behind those that found no room get their turn, since some may be urgent.
      const retry = batch.length === 0 || verdicts.includes(Verdict.RETRY);
      from = retry ? 0 : from + kept;
      if (retry) await pause(Math.min(MAX_PAUSE_MS, 25 * 2 ** rounds++), this.cla.deadline);
    }
    this.running = false;
  }

  /** Offers a batch, and each next one meanwhile. Gives the last, or the first that left a bundle. */
  private async admitWhileTaken(
    first: Entry[],
    mayBeFollowed: boolean,
  ): Promise<{ batch: Entry[]; verdicts: Verdict[] }> {
    let batch = first;
    let admitting = this.admit(batch, false);
    for (;;) {
      const next = mayBeFollowed ? await this.followerOf(batch, admitting) : undefined;
      const following = next && this.admit(next, true);
      const verdicts = await admitting;
      if (next === undefined || following === undefined || batch.some(isWaiting)) {
        await following;
        return { batch, verdicts };
      }
      [batch, admitting] = [next, following];
      this.dropAnswered();
    }
  }

  /** The batch that gathers behind one that is under way. Undefined if the verdicts come first. */
  private async followerOf(
    batch: readonly Entry[],
    admitting: Promise<unknown>,
  ): Promise<Entry[] | undefined> {
    let isUnderWay = this.admission.brisk;
    const ended = (): void => {
      isUnderWay = false;
      this.wake?.();
    };
    admitting.then(ended, ended);
    const from = this.backlog.placeAfter(batch);
    while (isUnderWay && from > 0) {
      const next = this.batchFrom(from);
      if (isWorthFollowing(next)) return next;
      await new Promise<void>((resolve) => (this.wake = resolve));
      this.wake = undefined;
    }
    return undefined;
  }

  private dropAnswered(): void {
    this.backlog.dropAnswered();
    this.options.progressed?.();
  }

  private batchFrom(from: number): Entry[] {
    return this.backlog.batchFrom(from, this.admission.suspicious ? 1 : BATCH_BUNDLES);
  }

  private async admit(batch: readonly Entry[], follows: boolean): Promise<Verdict[]> {
    if (batch.length === 0) return [];
    const bundles = batch.map((entry) => entry.bundle as BundleBytes);
    const outcomes = this.cla.deadline.aborted ? [] : await this.admission.admit(bundles, follows);
    if (typeof outcomes === 'string') {
      for (const entry of batch) this.finish(entry, outcomes);
      return [];
    }
    const givingUp = this.cla.deadline.aborted || Date.now() >= this.giveUpAtMs;
    const refuses = this.options.refuses || this.giveUpAtMs < Infinity;
    const verdicts = batch.map((entry, at) => {
      const verdict = outcomes[at]?.verdict || Verdict.RETRY;
      if (verdict === Verdict.STORED || verdict === Verdict.REFUSED) this.finish(entry, 'accepted');
      else if (verdict === Verdict.RESEND || givingUp) this.finish(entry, 'retransmit');
      else if (entry.reply.abandoned?.()) this.finish(entry, 'retransmit');
      else if (verdict === Verdict.FULL && refuses) this.finish(entry, 'no-resources');
      return verdict;
    });
    this.count(bundles, outcomes);
    return verdicts;
  }

  private finish(entry: Entry, answer: Answer): void {
    this.backlog.answered(entry);
    if (entry.bundle?.payload) {
      const { renewals, deadline } = this.cla;
      // The start of a broken transfer is the only copy, and outlives a service that stops.
      const comesAgain = answer !== 'accepted' && !deadline.aborted && !this.options.truncated;
      if (comesAgain) renewals.discard(blobsOf(entry.bundle.payload));
      else renewals.release(blobsOf(entry.bundle.payload));
    }
    entry.span?.end(answer === 'accepted' ? undefined : answer);
    entry.reply.answer(answer);
  }

  private count(bundles: readonly BundleBytes[], outcomes: readonly Outcome[]): void {
    const { state, origin } = this.options;
    let [count, bytes, holdUp] = [0, 0, ''];
    outcomes.forEach(({ verdict, reason }, at) => {
      if (verdict === Verdict.STORED || verdict === Verdict.REFUSED) {
        count++;
        bytes += bytesLength(bundles[at] as BundleBytes);
      } else holdUp = `${HOLDING}${reason}`;
    });
    this.cla.context.tallies.add('link.bundles.received', { link: origin.link }, count);
    this.cla.context.tallies.add('link.bytes.received', { link: origin.link }, bytes);
    if (state === undefined) return;
    state.bundlesReceived += count;
    state.bytesReceived += bytes;
    if (holdUp !== '' || state.detail.startsWith(HOLDING)) state.detail = holdUp;
  }
}
