import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { memoryCrypto, parseKeyFile } from '../src/index.js';
import { unpadOrRandom } from '../src/software/rsa.js';

const SET = readFileSync(
  new URL('../../../test/fixtures/captures/dtn2/keys.jwks', import.meta.url),
);
const SEEDED = { seed: 5652, numRuns: 200 };
const message = [Buffer.from('the canonical form')];
const cipher = { cipher: 'aes-gcm', keyLengthBytes: 16 };

let crypto, sealed;

beforeAll(async () => {
  crypto = memoryCrypto([await parseKeyFile(SET, 'keys.jwks')]);
  const key = { wrapping: 'cms', recipients: [{ name: 'bravo.enc' }], lengthBytes: 16 };
  sealed = await crypto.encrypt({
    key,
    ...cipher,
    ivLength: 12,
    items: [{ plaintext: message[0] }],
  });
});

const check = (signature, scheme = 'cms', over = message) =>
  crypto.verifySignature({ key: {}, scheme, message: over, signature });

const open = (wrapped, recipient = {}) =>
  crypto.decrypt({ key: { wrapping: 'cms', wrapped, recipient }, ...cipher, items: sealed.items });

test.each([
  ['nested 20,000 deep', Buffer.from('3080'.repeat(20_000), 'hex')],
  ['of 20,000 parts', Buffer.from(`3080${'0500'.repeat(20_000)}0000`, 'hex')],
  ['that declares 2 GiB', Buffer.from('30847fffffff0500', 'hex')],
  ['of a megabyte', Buffer.alloc(2 ** 20, 0x30)],
])('ASN.1 %s is refused as invalid', async (_, bytes) => {
  expect(await check(bytes)).toMatchObject({ ok: false, cause: 'invalid' });
  expect(await open(bytes)).toMatchObject({ ok: false, cause: 'invalid' });
});

test('an envelope for another recipient is told from one that does not open', async () => {
  expect(await open(sealed.wrappedKeys[0])).toMatchObject({ keyId: 'bravo.enc' });
  expect(await open(sealed.wrappedKeys[0], { name: 'alpha.enc' })).toMatchObject({
    cause: 'no-key',
  });
});

test.each(['cms', 'cms-detached'])(
  'no change to a %s signature makes it count for another message, or throws',
  async (scheme) => {
    const { signature } = await crypto.sign({ key: {}, scheme, message });
    expect((await check(signature, scheme)).ok).toBe(true);
    await fc.assert(
      fc.asyncProperty(fc.nat(signature.length - 1), fc.nat(7), async (at, bit) => {
        const changed = signature.map((byte, index) => (index === at ? byte ^ (1 << bit) : byte));
        expect((await check(changed, scheme, [Buffer.from('other')])).ok).toBe(false);
        const isInSignatureValue = at >= signature.length - 256;
        expect((await check(changed, scheme)).ok && isInSignatureValue).toBe(false);
      }),
      SEEDED,
    );
  },
);

test('a changed envelope gives the right plaintext or a failure, and never throws', async () => {
  const [wrapped] = sealed.wrappedKeys;
  await fc.assert(
    fc.asyncProperty(fc.nat(wrapped.length - 1), fc.nat(255), async (at, value) => {
      const result = await open(wrapped.map((byte, index) => (index === at ? value : byte)));
      expect(result.ok ? result.items : message).toEqual(message);
    }),
    SEEDED,
  );
});

test('PKCS#1 v1.5 padding gives the key only if all of it is right, and otherwise random bytes', () => {
  const key = Buffer.alloc(16, 7);
  const block = Buffer.concat([Buffer.of(0, 2), Buffer.alloc(45, 0x80), Buffer.of(0), key]);
  expect(Buffer.from(unpadOrRandom(block, 16))).toEqual(key);
  for (const [at, value] of [
    [0, 1],
    [1, 1],
    [2, 0],
    [46, 0],
    [47, 9],
  ]) {
    const wrong = Buffer.from(block).fill(value, at, at + 1);
    const [once, again] = [1, 2].map(() => Buffer.from(unpadOrRandom(wrong, 16)));
    expect([once.equals(key), once.equals(again), once.length]).toEqual([false, false, 16]);
  }
});
