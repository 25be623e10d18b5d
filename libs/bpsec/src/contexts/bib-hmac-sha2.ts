import type { Data } from '@caravan/bundle';
import type { HashName } from '@caravan/crypto';
import { describeBytes, failure } from '@caravan/protection';
import { canonicalPrimary } from '../canonical.js';
import type { SecurityContext, Subject } from '../context.js';
import { SCOPE } from '../requests.js';
import { bytesOf } from './fields.js';
import { receivingKey, sendingKey } from './keys.js';
import {
  describeParameter,
  readParameters,
  writeParameters,
  type ParameterSet,
} from './parameters.js';
import { hasHeaderInScope, sendingScope, writeScope } from './scope.js';

const PARAMETER = { variant: 1, wrappedKey: 2, scope: 3 } as const;
const EXPECTED_HMAC = 1;

/** §3.3.1. */
const DEFAULT = { id: 6, bits: 384, hash: 'sha384' as HashName };
const VARIANTS: readonly (typeof DEFAULT)[] = [
  { id: 5, bits: 256, hash: 'sha256' },
  DEFAULT,
  { id: 7, bits: 512, hash: 'sha512' },
];
const PARAMETERS: ParameterSet<typeof DEFAULT> = {
  ids: PARAMETER,
  types: { 1: 'uint', 2: 'bytes', 3: 'uint' },
  family: 'SHA',
  variants: VARIANTS,
  usual: DEFAULT,
  nameOf: (bits) => `HMAC-SHA-${bits}`,
};

/** §3.7: the integrity-protected plaintext. Example A.3 shows that the primary block goes in a byte string. */
function ippt(subject: Subject, scope: number): Data[] {
  const data =
    subject.target === 'primary' ? canonicalPrimary(subject.bundle) : subject.target.data;
  return [writeScope(subject, scope).bytesLength(data.length).finish(), data];
}

/** RFC 9173 §3. */
export const BIB_HMAC_SHA2: SecurityContext = {
  id: 1,
  name: 'BIB-HMAC-SHA2',
  kind: 'bib',

  async apply(subject, request, crypto) {
    const variant = VARIANTS.find(({ bits }) => bits === (request.variant ?? DEFAULT.bits));
    if (!variant)
      return failure('unsupported', `there is no HMAC-SHA-${request.variant}: use 256, 384 or 512`);
    const scope = sendingScope(request);
    const key = sendingKey(request, variant.bits / 8);
    const made = await crypto.mac({ key, hash: variant.hash, message: ippt(subject, scope) });
    if (!made.ok) return made;
    const parameters = writeParameters(PARAMETERS, variant, made.wrappedKeys, scope);
    return { ok: true, parameters, results: [{ id: EXPECTED_HMAC, value: made.mac }] };
  },

  async check(subject, { parameters, results, key }, crypto) {
    const read = readParameters(PARAMETERS, parameters);
    if (!read.ok) return read;
    const { variant, scope } = read;
    const mac = bytesOf(results, EXPECTED_HMAC);
    if (mac?.length !== variant.bits / 8) {
      return failure('invalid', `there is no HMAC of ${variant.bits / 8} bytes among the results`);
    }
    const checked = await crypto.verifyMac({
      key: receivingKey(key, bytesOf(parameters, PARAMETER.wrappedKey)),
      hash: variant.hash,
      message: ippt(subject, scope),
      mac,
    });
    if (!checked.ok) return checked;
    const coversPrimary = subject.target === 'primary' || (scope & SCOPE.primary) !== 0;
    return { ok: true, keyId: checked.keyId, coversPrimary };
  },

  bindsHeader: (parameters) => hasHeaderInScope(parameters, PARAMETER.scope),

  describeParameter: (field) => describeParameter(PARAMETERS, field),

  describeResult: ({ id, value }) =>
    id === EXPECTED_HMAC && value instanceof Uint8Array
      ? { name: 'HMAC', value: describeBytes(value) }
      : undefined,
};
