import { CborWriter } from '@caravan/bundle';
import { canonicalPrimary, writeCanonicalHeader } from '../canonical.js';
import type { Subject } from '../context.js';
import { SCOPE } from '../requests.js';

export const MAX_SCOPE = 0xffff;

/** RFC 9173 §3.7 and §4.7.2: the scope flags, and then what they name. */
export function writeScope({ bundle, target, header }: Subject, scope: number): CborWriter {
  const writer = new CborWriter(96).uint(scope & SCOPE.all);
  if (target !== 'primary') {
    if (scope & SCOPE.primary) writer.raw(canonicalPrimary(bundle));
    if (scope & SCOPE.targetHeader) writeCanonicalHeader(writer, target);
  }
  if (scope & SCOPE.securityHeader) writeCanonicalHeader(writer, header);
  return writer;
}

export function describeScope(scope: number): string {
  const parts = [
    scope & SCOPE.primary ? 'primary block' : [],
    scope & SCOPE.targetHeader ? 'target header' : [],
    scope & SCOPE.securityHeader ? 'security header' : [],
  ].flat();
  return `${scope} (${parts.join(', ') || 'only the target’s data'})`;
}
