import { payloadOf } from './blocks.js';
import { canonicalEid, type Eid } from './eid.js';
import type { Bundle, FormatName, Uint } from './model.js';
import { remembering } from './remembering.js';

/** What identifies a bundle, as an administrative record names it. Times are in wire units. */
export interface Subject {
  readonly source: Eid;
  readonly creationTime: Uint;
  readonly sequence: Uint;
  readonly fragment?: { readonly offset: number; readonly length: number } | undefined;
}

/** Stands between the ID of a whole bundle and a fragment's range, and nowhere else in an ID. */
export const FRAGMENT_SEPARATOR = '+';

const UNSAFE = /[^\w:/.-]/gu;

function percentEncode(character: string): string {
  return Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&');
}

const nameOf = remembering((source: Eid) => canonicalEid(source).replace(UNSAFE, percentEncode));

/** The bundles of a batch mostly differ in their sequence numbers alone. */
let last: (Pick<Subject, 'source' | 'creationTime'> & { format: string; stem: string }) | undefined;

function wholeId(
  format: FormatName,
  { source, creationTime, sequence }: Omit<Subject, 'fragment'>,
): string {
  if (last?.creationTime !== creationTime || last.source !== source || last.format !== format) {
    const stem = [format, nameOf(source), `${creationTime}.`].join(',');
    last = { format, source, creationTime, stem };
  }
  return `${last.stem}${sequence}`;
}

export function subjectOf(bundle: Bundle): Subject {
  const { source, creationTime, sequence, fragment } = bundle.primary;
  const range = fragment && { offset: fragment.offset, length: payloadOf(bundle).length };
  return { source, creationTime, sequence, fragment: range };
}

/** The ID of the bundle that a record in this format is about. */
export function subjectId(format: FormatName, subject: Subject): string {
  const { fragment } = subject;
  const whole = wholeId(format, subject);
  return fragment ? `${whole}${FRAGMENT_SEPARATOR}${fragment.offset}.${fragment.length}` : whole;
}

/** Like `bp7,ipn:1.1,851064296072.0`, and with `+OFFSET.LENGTH` after it for a fragment. */
export function bundleId(bundle: Bundle): string {
  return subjectId(bundle.format, subjectOf(bundle));
}

/** The ID that the bundle had before it was fragmented. */
export function wholeBundleId(bundle: Bundle): string {
  return wholeId(bundle.format, bundle.primary);
}
