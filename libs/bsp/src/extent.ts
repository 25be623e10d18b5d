import type { Bundle } from '@caravan/bundle';
import {
  carriedRange,
  contains,
  failure,
  type Failure,
  type PayloadRange,
} from '@caravan/protection';
import type { Dialect } from './dialects.js';
import type { SecurityBlock } from './security-block.js';

export function wholeRange(bundle: Bundle): PayloadRange {
  return { offset: 0, length: bundle.primary.fragment?.totalLength ?? carriedRange(bundle).length };
}

/** A block's fragment range, if it has one that lies within the payload. */
export function statedRange(bundle: Bundle, { asb }: SecurityBlock): PayloadRange | undefined {
  const range = asb?.parameters?.range;
  return typeof range === 'object' && contains(wholeRange(bundle), range) ? range : undefined;
}

/** The part of the payload that a PIB or PCB protects. */
export interface Extent {
  readonly ok: true;
  /** Undefined for the whole of the original payload. */
  readonly range: PayloadRange | undefined;
  /**
   * - `stated`: the block says so.
   * - `assumed`: its range cannot be read, so it can only be processed on the fragment that it came in.
   * - `possible`: it has no range, and covers either this fragment or the whole.
   */
  readonly basis: 'stated' | 'assumed' | 'possible';
}

/** RFC 6257 §2.6, and what the dialects make of it. */
export function extentOf(bundle: Bundle, entry: SecurityBlock, dialect: Dialect): Extent | Failure {
  const fragment = bundle.primary.fragment && carriedRange(bundle);
  if (entry.asb?.parameters?.range === undefined) {
    const mayBeMissing =
      fragment && entry.kind === 'pib' && dialect.rangeFault === 'missing-in-pib';
    return mayBeMissing
      ? { ok: true, range: fragment, basis: 'possible' }
      : { ok: true, range: undefined, basis: 'stated' };
  }
  const range = statedRange(bundle, entry);
  if (fragment && dialect.rangeFault === 'garbled' && !(range && contains(range, fragment))) {
    return { ok: true, range: fragment, basis: 'assumed' };
  }
  if (range) return { ok: true, range, basis: 'stated' };
  return failure(
    'malformed',
    'the fragment range is not an offset and a length within the payload',
  );
}
