import { isExternal, NO_BYTES, sliceData, type Data } from '@caravan/bundle';
import { describeBytes, failure, type Failure } from '@caravan/protection';
import type { Received, SecurityContext, Subject } from '../context.js';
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

const PARAMETER = { iv: 1, variant: 2, wrappedKey: 3, scope: 4 } as const;
const AUTHENTICATION_TAG = 1;
const TAG_BYTES = 16;
/** §4.3.1. */
const IV_BYTES = { least: 8, sent: 12, most: 16 };

/** §4.3.2. */
const DEFAULT = { id: 3, bits: 256 };
const VARIANTS = [{ id: 1, bits: 128 }, DEFAULT];
const PARAMETERS: ParameterSet<typeof DEFAULT> = {
  ids: PARAMETER,
  types: { 1: 'bytes', 2: 'uint', 3: 'bytes', 4: 'uint' },
  family: 'AES',
  variants: VARIANTS,
  usual: DEFAULT,
  nameOf: (bits) => `AES-${bits}-GCM`,
};

function dataOf({ target }: Subject): Data {
  return target === 'primary' ? NO_BYTES : target.data;
}

/** §4.4: the tag is a result, or else the last bytes of the target. */
async function splitTag(
  data: Data,
  { results, read }: Received,
): Promise<Failure | { ok: true; ciphertext: Data; tag: Uint8Array }> {
  if (results.some(({ id }) => id === AUTHENTICATION_TAG)) {
    const tag = bytesOf(results, AUTHENTICATION_TAG);
    if (tag?.length === TAG_BYTES) return { ok: true, ciphertext: data, tag };
    return failure('invalid', `the authentication tag is not ${TAG_BYTES} bytes long`);
  }
  const length = data.length - TAG_BYTES;
  if (length < 0) return failure('invalid', 'there is no authentication tag');
  const ending = sliceData(data, length, TAG_BYTES);
  const tag = isExternal(ending) ? await read?.(ending) : ending;
  if (tag === undefined)
    return failure('unsupported', 'the tag at the end of the payload cannot be read');
  return { ok: true, ciphertext: sliceData(data, 0, length), tag };
}

/** RFC 9173 §4. */
export const BCB_AES_GCM: SecurityContext = {
  id: 2,
  name: 'BCB-AES-GCM',
  kind: 'bcb',

  async apply(subject, request, crypto) {
    const variant = VARIANTS.find(({ bits }) => bits === (request.variant ?? DEFAULT.bits));
    if (!variant)
      return failure(
        'unsupported',
        `there is no AES-${request.variant}-GCM in BPSec: use 128 or 256`,
      );
    const scope = sendingScope(request);
    const made = await crypto.encrypt({
      key: sendingKey(request, variant.bits / 8),
      cipher: 'aes-gcm',
      keyLengthBytes: variant.bits / 8,
      ivLength: IV_BYTES.sent,
      items: [{ plaintext: dataOf(subject), aad: writeScope(subject, scope).finish() }],
    });
    if (!made.ok) return made;
    const { iv, ciphertext, tag } = made.items[0]!;
    const parameters = [
      { id: PARAMETER.iv, value: iv },
      ...writeParameters(PARAMETERS, variant, made.wrappedKeys, scope),
    ];
    return {
      ok: true,
      parameters,
      results: [{ id: AUTHENTICATION_TAG, value: tag }],
      data: ciphertext,
    };
  },

  async check(subject, received, crypto) {
    const { parameters } = received;
    const read = readParameters(PARAMETERS, parameters);
    if (!read.ok) return read;
    const { variant, scope } = read;
    const iv = bytesOf(parameters, PARAMETER.iv);
    if (iv === undefined || iv.length < IV_BYTES.least || iv.length > IV_BYTES.most) {
      return failure('malformed', `there is no IV of ${IV_BYTES.least} to ${IV_BYTES.most} bytes`);
    }
    const split = await splitTag(dataOf(subject), received);
    if (!split.ok) return split;
    const opened = await crypto.decrypt({
      key: receivingKey(received.key, bytesOf(parameters, PARAMETER.wrappedKey)),
      cipher: 'aes-gcm',
      keyLengthBytes: variant.bits / 8,
      items: [
        {
          iv,
          ciphertext: split.ciphertext,
          tag: split.tag,
          aad: writeScope(subject, scope).finish(),
        },
      ],
    });
    if (!opened.ok) return opened;
    return {
      ok: true,
      keyId: opened.keyId,
      coversPrimary: (scope & SCOPE.primary) !== 0,
      data: opened.items[0],
    };
  },

  bindsHeader: (parameters) => hasHeaderInScope(parameters, PARAMETER.scope),

  describeParameter: (field) =>
    field.id === PARAMETER.iv && field.value instanceof Uint8Array
      ? { name: 'IV', value: describeBytes(field.value) }
      : describeParameter(PARAMETERS, field),

  describeResult: ({ id, value }) =>
    id === AUTHENTICATION_TAG && value instanceof Uint8Array
      ? { name: 'authentication tag', value: describeBytes(value) }
      : undefined,
};
