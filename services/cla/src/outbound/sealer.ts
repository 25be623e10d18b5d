import { bytesLength, decodeBundle, detectFormat, lacksPayloadCrc } from '@caravan/bundle';
import { Verdict, type BundleBytes, type Outcome, type Sealed } from '@caravan/contracts';
import { messageOf, UNTOUCHED_MS } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { securityTimeoutMs } from '../inbound/admission.js';
import { formatsOf, type Link } from '../link.js';
import { areToBlame } from '../suspects.js';

/** Each call that fails is given longer, so that the last outlasts security's own wait for keys. */
const STRIKES_BEFORE_BLAME = 4;

/** These bundles keep their place, so that the next call shows whether they are the cause. */
export const isSuspect = ({ reason }: Outcome): boolean =>
  reason === 'security-failed' || reason === 'breaks-security';

const failed = (failure: Outcome): Sealed => ({ parts: [], failure, resumable: false });

/** The link's limit as custody and security take it, where 0 is none. */
export function limitOf(link: Link): number {
  return link.maxBundleBytes < Number.MAX_SAFE_INTEGER ? link.maxBundleBytes : 0;
}

/** Has security fragment bundles for one link and add the hop's protection. */
export class Sealer {
  private untouched: readonly string[] = [];
  private untouchedUntilMs = 0;
  private strikes = 0;
  private readonly formats: readonly string[];

  constructor(
    private readonly cla: Cla,
    private readonly link: Link,
  ) {
    this.formats = formatsOf(link.url);
  }

  /** One result for each bundle. It never rejects. */
  async seal(bundles: readonly BundleBytes[]): Promise<Sealed[]> {
    // Only security knows whether a transfer may resume.
    const mayPass = performance.now() < this.untouchedUntilMs && !this.link.reactive;
    const asked: BundleBytes[] = [];
    const known = bundles.map((bundle): Sealed | undefined => {
      const format = detectFormat(bundle.head) ?? '';
      if (!this.formats.includes(format)) {
        const detail = `add ${format} to the formats option of ${this.link.url.text}`;
        return failed({ verdict: Verdict.REFUSED, reason: 'format-not-enabled', detail });
      }
      if (
        mayPass &&
        this.untouched.includes(format) &&
        bytesLength(bundle) <= this.link.maxBundleBytes &&
        !(bundle.payload && lacksPayloadCrc(decodeBundle(bundle)))
      ) {
        return { parts: [bundle], failure: undefined, resumable: false };
      }
      asked.push(bundle);
      return undefined;
    });
    const answers = asked.length > 0 ? await this.ask(asked) : [];
    let next = 0;
    return known.map((sealed) => sealed ?? (answers[next++] as Sealed));
  }

  private async ask(bundles: BundleBytes[]): Promise<Sealed[]> {
    const { neighbour: nextHop, proven } = this.link;
    const askedAtMs = performance.now();
    const terms = {
      nextHop,
      proven,
      link: this.link.url.scheme,
      maxBundleBytes: limitOf(this.link),
    };
    const { security } = this.cla;
    try {
      const timeoutMs =
        securityTimeoutMs(bundles) * Math.min(this.strikes + 1, STRIKES_BEFORE_BLAME);
      const { sealed, untouchedFormats } = await security.seal({ ...terms, bundles }, timeoutMs);
      if (sealed.length !== bundles.length) throw new RangeError('Seal left bundles unanswered');
      this.strikes = 0;
      this.untouched = untouchedFormats;
      this.untouchedUntilMs = askedAtMs + UNTOUCHED_MS;
      return sealed;
    } catch (error) {
      const suspect = await areToBlame(error, (ms) => security.seal({ ...terms, bundles: [] }, ms));
      this.strikes = suspect ? this.strikes + 1 : 0;
      const blamed = this.strikes >= STRIKES_BEFORE_BLAME ? 'breaks-security' : 'security-failed';
      const reason = suspect ? blamed : 'security-away';
      const failure = { verdict: Verdict.RETRY, reason, detail: messageOf(error) };
      return bundles.map(() => failed(failure));
    }
  }
}
