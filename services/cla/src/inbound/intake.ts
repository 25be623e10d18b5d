import { bytesLength } from '@caravan/bundle';
import {
  OriginKind,
  Verdict,
  type BundleBytes,
  type LinkState,
  type Origin,
  type Outcome,
} from '@caravan/contracts';
import {
  BATCH_BYTES,
  INLINE_PAYLOAD_BYTES,
  pause,
  startTrace,
  withTrace,
  type BundleSpan,
  type LinkUrl,
} from '@caravan/platform';
import type { Answer } from '@caravan/tcpcl';
import type { Cla } from '../cla.js';
import { blobsOf, formatsOf } from '../link.js';
import { Admission } from './admission.js';

const BATCH_BUNDLES = 1024;
/** A link is not read while this much waits for its verdict. */
const WINDOW = { weight: 4 * 1024 * 1024, bundles: 8192, large: 8, spooledBytes: 2 ** 26 };
/** Past this for all links together, each gets only one batch at a time. */
const ALL_LINKS_BYTES = 64 * 1024 * 1024;
/** How long bundles are still offered after their sender, who has kept them, has gone. */
const ORPHAN_PATIENCE_MS = 30_000;
const DATAGRAM_WINDOWS = 4;
/** A batch needs several carried payloads to be worth its calls and its flush. */
const CARRIED_BYTES_PER_WEIGHT = 4;
const MAX_PAUSE_MS = 1000;
const HOLDING = 'the sender is held back: ';

export interface Answerable {
  answer(answer: Answer): void;
  /** Whether the sender has given up on an answer, and kept the bundle. */
  abandoned?(): boolean;
}

interface Entry {
  /** Undefined while its payload is still being written. */
  bundle: BundleBytes | undefined;
  heldBytes: number;
  /** What it counts for in a batch and in the link's window. */
  weight: number;
  readonly large: boolean;
  readonly reply: Answerable;
  answered: boolean;
  readonly span: BundleSpan | undefined;
}

const isWaiting = ({ answered }: Entry): boolean => !answered;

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

/** Half a batch is worth its own calls and its own flush. Less waits for the batch ahead of it. */
function isWorthFollowing(batch: readonly Entry[]): boolean {
  const bytes = batch.reduce(
    (sum, { weight, bundle }) => sum + weight + (bundle?.payload?.length ?? 0),
    0,
  );
  return 2 * bytes >= BATCH_BYTES || 2 * batch.length >= BATCH_BUNDLES;
}

/** The bundles of one link that wait for their verdict. At most two batches are under way. */
export class Intake {
  private entries: Entry[] = [];
  private weight = 0;
  private large = 0;
  private spooledBytes = 0;
  private running = false;
  private giveUpAtMs = Infinity;
  /** Called when a bundle is ready, or a batch has its verdicts. */
  private wake: (() => void) | undefined;
  private readonly admission: Admission;

  constructor(
    private readonly cla: Cla,
    private readonly options: IntakeOptions,
  ) {
    this.admission = new Admission(cla, options.origin, options.truncated ?? false);
  }

  get carries(): boolean {
    return this.admission.carries;
  }

  get congested(): boolean {
    if (this.entries.length >= WINDOW.bundles || this.large >= WINDOW.large) return true;
    if (this.spooledBytes > WINDOW.spooledBytes) return true;
    return this.weight > (this.cla.heldInboundBytes > ALL_LINKS_BYTES ? 0 : WINDOW.weight);
  }

  /** For links that cannot stop reading, and have to drop instead: that comes later. */
  get saturated(): boolean {
    const share = Math.max(this.entries.length / WINDOW.bundles, this.weight / WINDOW.weight);
    const limit = this.cla.heldInboundBytes > ALL_LINKS_BYTES ? 1 : DATAGRAM_WINDOWS;
    return share >= limit || this.large >= WINDOW.large;
  }

  /** The answer is `accepted` once the bundle is stored, or dropped with a recorded reason. */
  offer(bundle: BundleBytes | Promise<BundleBytes>, reply: Answerable): void {
    const large = bundle instanceof Promise;
    const { link, neighbour } = this.options.origin;
    const span = startTrace('cla.receive')?.note({ link, neighbour });
    const entry: Entry = {
      bundle: undefined,
      heldBytes: 0,
      weight: 0,
      large,
      reply,
      answered: false,
      span,
    };
    this.entries.push(entry);
    if (!large) return this.ready(entry, bundle);
    this.large++;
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
    entry.bundle = withTrace(bundle, entry.span);
    entry.heldBytes = bundle.head.length + bundle.tail.length;
    this.spooledBytes += bundle.payload?.length ?? 0;
    const isCarried = entry.heldBytes > INLINE_PAYLOAD_BYTES && this.carries;
    entry.weight = Math.ceil(entry.heldBytes / (isCarried ? CARRIED_BYTES_PER_WEIGHT : 1));
    this.weight += entry.weight;
    this.cla.heldInboundBytes += entry.heldBytes;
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
    const from = this.entries.indexOf(batch.at(-1) as Entry) + 1;
    while (isUnderWay && from > 0) {
      const next = this.batchFrom(from);
      if (isWorthFollowing(next)) return next;
      await new Promise<void>((resolve) => (this.wake = resolve));
      this.wake = undefined;
    }
    return undefined;
  }

  private dropAnswered(): void {
    this.entries = this.entries.filter(isWaiting);
    this.options.progressed?.();
  }

  private batchFrom(from: number): Entry[] {
    const limit = this.admission.suspicious ? 1 : BATCH_BUNDLES;
    let end = from;
    for (let bytes = 0; bytes < BATCH_BYTES && end - from < limit; end++) {
      const entry = this.entries[end];
      if (entry?.bundle === undefined) break;
      bytes += entry.weight;
    }
    return this.entries.slice(from, end);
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
    entry.answered = true;
    this.weight -= entry.weight;
    this.cla.heldInboundBytes -= entry.heldBytes;
    if (entry.large) this.large--;
    if (entry.bundle?.payload) {
      const { renewals, deadline } = this.cla;
      this.spooledBytes -= entry.bundle.payload.length;
      // The start of a broken transfer is the only copy, and outlives a service that stops.
      const comesAgain = answer !== 'accepted' && !deadline.aborted && !this.options.truncated;
      if (comesAgain) renewals.discard(blobsOf(entry.bundle));
      else renewals.release(blobsOf(entry.bundle));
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
