import { CborWriter } from '@caravan/bundle';
import { failure, type Failure } from '@caravan/protection';
import type { Field } from '../asb.js';
import { canonicalPrimary, writeCanonicalHeader } from '../canonical.js';
import type { Subject } from '../context.js';
import { SCOPE, type SecurityRequest } from '../requests.js';
import { numberOf } from './fields.js';

const MAX_SCOPE = 0xffff;

export function sendingScope({ scope = SCOPE.all }: SecurityRequest): number {
  return scope & SCOPE.all;
}

/** RFC 9173 §3.3.3 and §4.3.4. */
export function receivedScope(parameters: readonly Field[], id: number): number | Failure {
  const scope = numberOf(parameters, id) ?? SCOPE.all;
  return scope > MAX_SCOPE ? failure('malformed', 'the scope flags have more than 16 bits') : scope;
}

export function hasHeaderInScope(parameters: readonly Field[], id: number): boolean {
  return ((numberOf(parameters, id) ?? SCOPE.all) & SCOPE.securityHeader) !== 0;
}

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
