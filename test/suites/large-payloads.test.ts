import { addBcb, addBib, processBpsec } from '@caravan/bpsec';
import { addBabs, addPcb, addPib, authenticateHop, processBsp } from '@caravan/bsp';
import {
  decodeBundle,
  encodeBundle,
  fragmentAt,
  isExternal,
  joinExternal,
  payloadOf,
  reassemble,
  withPayload,
} from '@caravan/bundle';
import { cryptoFromFiles } from '@caravan/keys';
import { expect, test } from 'vitest';
import { capturePath, node, plain } from './rig.js';

const blobs = [];
const put = (bytes) => ({
  ranges: [{ blob: String(blobs.push(bytes) - 1), offset: 0, length: bytes.length }],
  length: bytes.length,
});
const get = (data) =>
  isExternal(data)
    ? Buffer.concat(
        data.ranges.map(({ blob, offset, length }) =>
          blobs[blob].subarray(offset, offset + length),
        ),
      )
    : data;
const data = {
  async *read(stored) {
    yield get(stored);
  },
  writer() {
    const parts = [];
    return {
      write: async (part) => void parts.push(part),
      finish: async () => put(Buffer.concat(parts)),
    };
  },
};

const crypto = await cryptoFromFiles(
  ['ibr-dtn', 'hdtn'].map((producer) => capturePath(producer, 'keys.jwks')),
  { data },
);
const PAYLOAD = Buffer.alloc(100_001, 'a large payload');
const stored = (format) => withPayload(plain(format), put(PAYLOAD));

async function next(outcome) {
  const { bundle, detail } = await outcome;
  expect(detail).toBeUndefined();
  expect(isExternal(payloadOf(bundle))).toBe(true);
  return decodeBundle(encodeBundle(bundle));
}

async function signAndEncrypt(bundle) {
  const signed = await next(addPib(bundle, { key: { name: 'alpha' } }, crypto));
  return next(addPcb(signed, { recipients: [{ key: { name: 'bravo' } }] }, crypto));
}

test.each(['bp6', 'bp7-draft00', 'bp4'])(
  'a %s payload in a blob stays there through every suite',
  async (format) => {
    const sealed = await next(
      addBabs(await signAndEncrypt(stored(format)), { keys: [{ key: { name: 'hmac' } }] }, crypto),
    );
    expect(get(payloadOf(sealed)).includes('payload')).toBe(false);
    const arrived = await next(
      authenticateHop(sealed, { isLocal: () => true, keyFor: () => ({}) }, crypto),
    );
    expect(
      get(payloadOf(await next(processBsp(arrived, node('bravo'), crypto)))).equals(PAYLOAD),
    ).toBe(true);
  },
);

test('fragments that were encrypted apart are decrypted by range within a blob', async () => {
  const whole = stored('bp6');
  const parts = [
    await signAndEncrypt(fragmentAt(whole, 0, 100_000)),
    await signAndEncrypt(fragmentAt(whole, 100_000, 1)),
  ];
  const joined = reassemble(parts, joinExternal(parts.map(payloadOf)));
  expect(
    get(payloadOf(await next(processBsp(joined, node('bravo'), crypto)))).equals(PAYLOAD),
  ).toBe(true);
});

test('a bp7 payload in a blob stays there through a BIB and a BCB', async () => {
  const signed = await next(
    addBib(stored('bp7'), { source: 'dtn://alpha/', key: { name: 'hmac384' } }, crypto),
  );
  const secured = await next(
    addBcb(signed, { source: 'dtn://alpha/', key: { name: 'aes256' } }, crypto),
  );
  const opened = await next(
    processBpsec(secured, { decide: () => ({ role: 'acceptor', key: {} }) }, crypto),
  );
  expect(get(payloadOf(opened)).equals(PAYLOAD)).toBe(true);
});
