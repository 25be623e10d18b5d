// What becomes of a bundle that could not be judged, and what the operator is told.
import { createHash } from 'node:crypto';
import { bundleId, decodeBundle, type BundleBytes } from '@caravan/bundle';
import { Verdict, type Outcome } from '@caravan/contracts';
import { CryptoUnavailableError } from '@caravan/crypto';
import { BlobMissingError, isBusOutage, messageOf, type ServiceContext } from '@caravan/platform';
import { reject, type Rejection } from '@caravan/policy';

/** A bundle that makes this service fail so often is refused. */
export const MAX_ATTEMPTS = 3;
const MAX_SUSPECTS = 1024;
/** An alarm whose cause has not come up for so long is cleared. */
const ALARM_QUIET_MS = 30_000;
const MAX_ALARMS = 64;
/** Each of the payloads in blobs that are worked on at once holds a few chunks in memory. */
const STREAMS_AT_ONCE = 4;
/** Enough to keep the key service busy. More would only give the collector more to copy. */
const INLINE_AT_ONCE = 192;

/** Why a bundle is neither stored nor sent. */
export type Setback = Rejection & { readonly verdict?: Verdict };

export function outcomeOf({ verdict, waits, reason, detail }: Setback): Outcome {
  const waiting = reason === 'rsa-budget' ? Verdict.FULL : Verdict.RETRY;
  return { verdict: verdict ?? (waits ? waiting : Verdict.REFUSED), reason, detail };
}

const waitFor = (reason: string, detail: string): Setback => ({
  ...reject(reason, detail),
  waits: true,
});

export class Setbacks {
  private readonly suspects = new Map<string, number>();
  private readonly alarms = new Map<string, NodeJS.Timeout>();

  constructor(private readonly context: ServiceContext) {}

  /** Works on every bundle of a batch. Whatever goes wrong with one is its result alone. */
  async each<T>(
    bundles: readonly BundleBytes[],
    work: (bytes: BundleBytes, place: number) => Promise<T>,
  ): Promise<(T | Setback)[]> {
    const results = new Array<T | Setback>(bundles.length);
    const inLanes = (places: readonly number[], lanes: number): Promise<void>[] => {
      let next = 0;
      return places.slice(0, lanes).map(async () => {
        while (next < places.length) {
          const at = places[next++] as number;
          const bytes = bundles[at] as BundleBytes;
          try {
            results[at] = await work(bytes, at);
          } catch (error) {
            results[at] = this.afterFailure(bytes, error);
          }
        }
      });
    };
    const [inline, streamed]: [number[], number[]] = [[], []];
    bundles.forEach(({ payload }, at) => (payload ? streamed : inline).push(at));
    await Promise.all([...inLanes(inline, INLINE_AT_ONCE), ...inLanes(streamed, STREAMS_AT_ONCE)]);
    return results;
  }

  /** Raises an alarm that lasts while its cause recurs. */
  alarm(name: string, message: string): void {
    const timer = this.alarms.get(name);
    if (timer === undefined && this.alarms.size >= MAX_ALARMS) return;
    this.alarms.set(name, timer?.refresh() ?? setTimeout(() => this.clear(name), ALARM_QUIET_MS));
    this.context.alarms.raise(name, message);
  }

  clear(name: string): void {
    clearTimeout(this.alarms.get(name));
    if (this.alarms.delete(name)) this.context.alarms.clear(name);
  }

  stop(): void {
    this.alarms.forEach((timer) => clearTimeout(timer));
  }

  afterFailure(bytes: BundleBytes, error: unknown): Setback {
    const detail = messageOf(error);
    if (error instanceof CryptoUnavailableError) return waitFor('keys-unavailable', detail);
    if (error instanceof BlobMissingError) {
      return { ...waitFor('payload-missing', detail), verdict: Verdict.RESEND };
    }
    if (isBusOutage(error) || this.context.signal.aborted)
      return waitFor('bus-unavailable', detail);
    const suspect = createHash('sha256').update(identifying(bytes)).digest('base64');
    const attempts = (this.suspects.get(suspect) ?? 0) + 1;
    this.suspects.delete(suspect);
    this.context.log.error({ err: error, attempts }, 'a bundle made the security service fail');
    if (attempts >= MAX_ATTEMPTS) {
      return reject('processing-failed', `it made the security service fail ${attempts} times`);
    }
    if (this.suspects.size >= MAX_SUSPECTS)
      this.suspects.delete(this.suspects.keys().next().value!);
    this.suspects.set(suspect, attempts);
    return waitFor('processing-failed', 'it made the security service fail, and is tried again');
  }
}

/** What stays the same when a bundle is offered again, though its age has grown. */
function identifying(bytes: BundleBytes): string | Uint8Array {
  try {
    return bundleId(decodeBundle(bytes));
  } catch {
    return bytes.head;
  }
}
