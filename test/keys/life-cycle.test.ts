import { createHmac, randomBytes } from 'node:crypto';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { connectKeys } from '../../services/security/src/keys-client/index.js';
import { startNats, waitFor } from '../harness/index.js';
import { checkMac, checkSignature, DAY, file, HOUR, macOf, MESSAGE, open, seal } from './rig.js';
import { signatureOf, startKeys } from './rig.js';

let keys, api, crypto;
let nodes = 1;

beforeAll(async () => {
  keys = await startKeys(await startNats());
  ({ api, crypto } = keys);
});
afterEach(() => vi.useRealTimers());
afterAll(() => keys.stop());

function travel(ms) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms, shouldAdvanceTime: true });
}

/** A new secret, shared with a node of its own. */
async function link(name, more = {}, purpose = 'mac') {
  const [owner, bytes] = [`ipn:${++nodes}.0`, randomBytes(32)];
  await keys.addSecret(name, owner, purpose, bytes, more);
  return { key: { owner }, bytes };
}

const macUnder = (bytes) => createHmac('sha256', bytes).update(Buffer.concat(MESSAGE)).digest();
const hexFile = (bytes) => file(bytes.toString('hex'));

test('a new key starts at its time, and the old one verifies until the grace is over', async () => {
  const { key, bytes: old } = await link('rotated');
  const next = randomBytes(32);
  const changeover = { atMs: Date.now() + HOUR, graceMs: DAY };
  await api.rotateKey({ name: 'rotated', file: hexFile(next), changeover });
  const now = async () => ({
    sends: (await macOf(crypto, key)).keyId,
    alsoSends: (await macOf(crypto, { ...key, previous: true })).keyId,
    takesOld: (await checkMac(crypto, key, macUnder(old))).ok,
    takesNew: (await checkMac(crypto, key, macUnder(next))).ok,
  });
  expect(await now()).toEqual({ sends: 'rotated@1', takesOld: true, takesNew: true });
  travel(2 * HOUR);
  expect(await now()).toEqual({
    sends: 'rotated@2',
    alsoSends: 'rotated@1',
    takesOld: true,
    takesNew: true,
  });
  vi.setSystemTime(Date.now() + DAY);
  expect(await now()).toEqual({ sends: 'rotated@2', takesOld: false, takesNew: true });
});

test('a rotation that is called off before it starts leaves the old key as it was', async () => {
  const { key } = await link('kept');
  const changeover = { atMs: Date.now() + HOUR, graceMs: HOUR };
  await api.rotateKey({ name: 'kept', file: hexFile(randomBytes(32)), changeover });
  await api.revokeKey({ key: 'kept@2' });
  travel(DAY);
  expect(await macOf(crypto, key)).toMatchObject({ keyId: 'kept@1' });
});

test('a rotation is refused if it would leave a gap, or a secret that the other end lacks', async () => {
  const { bytes } = await link('unrotated');
  const rotate = (more) => api.rotateKey({ name: 'unrotated', ...more });
  const validity = { notBeforeMs: Date.now() + DAY };
  await expect(rotate({ file: hexFile(randomBytes(32)), validity })).rejects.toThrow(
    'would not be valid',
  );
  await expect(rotate({})).rejects.toThrow('caravan keys pair');
  await expect(rotate({ file: hexFile(bytes) })).rejects.toThrow('is unrotated@1 already');
  expect(await keys.states('unrotated')).toEqual(['active']);
});

test('what was signed or encrypted under a key pair before its rotation still opens', async () => {
  await api.generateKey({ name: 'signing', purpose: 'sign' });
  await api.generateKey({ name: 'decryption', purpose: 'encrypt' });
  const self = { owner: 'ipn:1.0' };
  const fresh = { wrapping: 'cms', recipients: [self], lengthBytes: 32 };
  const signature = await signatureOf(crypto, self);
  const { wrappedKeys, items } = await seal(crypto, fresh, MESSAGE[0]);
  await api.rotateKey({ name: 'signing' });
  await api.rotateKey({ name: 'decryption' });
  const wrapped = { wrapping: 'cms', recipient: self, wrapped: wrappedKeys[0] };
  expect(await checkSignature(crypto, self.owner, signature)).toMatchObject({ keyId: 'signing@1' });
  expect(await open(crypto, wrapped, items)).toMatchObject({ keyId: 'decryption@1' });
  expect(await seal(crypto, fresh, MESSAGE[0])).toMatchObject({ keyId: 'decryption@2' });

  await api.revokeKey({ key: 'decryption@1' });
  expect((await open(crypto, wrapped, items)).ok).toBe(false);
});

test('a key is refused outside its period of validity', async () => {
  const validity = { notBeforeMs: Date.now() + HOUR, notAfterMs: Date.now() + DAY };
  const { key, bytes } = await link('seasonal', { validity });
  const check = () => checkMac(crypto, key, macUnder(bytes));
  expect((await check()).detail).toContain('seasonal@1 is not yet valid');
  travel(2 * HOUR);
  expect((await check()).ok).toBe(true);
  vi.setSystemTime(Date.now() + DAY);
  expect((await check()).detail).toContain('seasonal@1 is expired');
  expect(await macOf(crypto, key)).toMatchObject({ cause: 'no-key' });
  await api.destroyKey({ key: 'seasonal' });
});

test('adding a key for an owner does not change which one is sent under', async () => {
  const { key } = await link('first');
  const second = randomBytes(32);
  await keys.addSecret('second', key.owner, 'mac', second);
  expect(await macOf(crypto, key)).toMatchObject({ keyId: 'first@1' });
  expect(await checkMac(crypto, key, macUnder(second))).toMatchObject({ keyId: 'second@1' });
  await api.retireKey({ key: 'first' });
  expect(await macOf(crypto, key)).toMatchObject({ keyId: 'second@1' });
});

test('a revoked key is refused at once, and cannot be imported again', async () => {
  const { key, bytes } = await link('lost');
  await api.revokeKey({ key: 'lost', reason: 'laptop stolen' });
  expect(await checkMac(crypto, key, macUnder(bytes))).toMatchObject({ cause: 'untrusted' });
  expect(keys.events.at(-1)).toMatchObject({
    action: 'revoke',
    actor: 'operator',
    detail: 'laptop stolen',
  });
  await api.destroyKey({ key: 'lost' });
  await expect(keys.addSecret('found', key.owner, 'mac', bytes)).rejects.toThrow(
    'was revoked as lost@1',
  );
});

test('a key is retired in stages, and destroying it sooner takes force', async () => {
  const { key, bytes } = await link('staged');
  const destroy = (more) => api.destroyKey({ key: 'staged', storedBundles: 0, ...more });
  await expect(destroy({ storedBundles: 3 })).rejects.toThrow('3 stored bundles may need staged@1');
  await expect(destroy({ storedBundles: undefined })).rejects.toThrow('could not be asked');
  await expect(destroy()).rejects.toThrow('retire or revoke it first');
  await api.retireKey({ key: 'staged', changeover: { graceMs: HOUR } });
  expect((await macOf(crypto, key)).ok).toBe(false);
  expect((await checkMac(crypto, key, macUnder(bytes))).ok).toBe(true);
  await expect(destroy()).rejects.toThrow('bundles on their way may need staged@1 until');
  travel(2 * HOUR);
  await destroy();
  expect(await keys.states('staged')).toEqual(['destroyed']);
});

test('an operation that is running finishes although its key is destroyed', async () => {
  const { key } = await link('busy', {}, 'encrypt');
  const payload = randomBytes(5 * 2 ** 20);
  const { items } = await seal(crypto, key, keys.blobs.put(payload));
  let begun, resume;
  const hasBegun = new Promise((resolve) => (begun = resolve));
  const mayGoOn = new Promise((resolve) => (resume = resolve));
  async function* slowly(data) {
    begun();
    await mayGoOn;
    yield* keys.blobs.read(data);
  }
  const slow = connectKeys({ config: keys.config, blobs: { ...keys.blobs, read: slowly } });
  const running = open(slow, key, items);
  await hasBegun;
  const destroying = api.destroyKey({ key: 'busy', force: true });
  await waitFor('new operations to stop', async () => !(await seal(crypto, key, MESSAGE[0])).ok);
  resume();
  expect(keys.blobs.get((await running).items[0]).equals(payload)).toBe(true);
  expect((await destroying).keys[0].state).toBe('destroyed');
  slow.close();
});

test('an alarm warns before a key or certificate expires, until it is replaced', async () => {
  const validity = { notAfterMs: Date.now() + 10 * DAY };
  await link('short', { validity });
  await api.generateKey({
    name: 'brief',
    purpose: 'sign',
    validity: { notAfterMs: Date.now() + DAY },
  });
  expect(keys.alarm('key-expiring')).toMatch(/brief@1 expires at .*short@1 expires at/);
  await api.rotateKey({ name: 'short', file: hexFile(randomBytes(32)) });
  expect(keys.alarm('key-expiring')).not.toContain('short');
  travel(11 * DAY);
  expect(await waitFor('the alarm', () => keys.alarm('key-expired'))).toContain('brief@1 expired');
  await api.destroyKey({ key: 'brief' });
  expect([keys.alarm('key-expiring'), keys.alarm('key-expired')]).toEqual([undefined, undefined]);
});

test('an import that is refused says what is missing and adds nothing', async () => {
  const { key } = await link('taken');
  const jwk = (kid, more) => ({
    kty: 'oct',
    kid,
    k: randomBytes(32).toString('base64url'),
    ...more,
  });
  const set = file(
    JSON.stringify({ keys: [jwk('fine', { alg: 'HS256' }), jwk('taken', { alg: 'HS256' })] }),
  );
  const secret = hexFile(randomBytes(32));
  const before = (await api.listKeys()).keys.length;
  for (const [request, message] of [
    [{ file: secret, purposes: ['mac'] }, 'needs an owner'],
    [{ file: secret, ...key }, 'needs a purpose'],
    [{ file: secret, ...key, purposes: ['sign'] }, 'mac or encrypt or wrap'],
    [{ file: secret, owner: 'nowhere', purposes: ['mac'] }, 'not an endpoint ID'],
    [{ file: secret, ...key, purposes: ['mac'], name: 'a\nb' }, 'cannot be the name'],
    [{ file: secret, ...key, purposes: ['mac'], validity: { notAfterMs: 5 } }, 'never be valid'],
    [
      { file: secret, ...key, purposes: ['mac'], validity: { notAfterMs: NaN } },
      'between the years',
    ],
    [{ file: set, ...key }, 'another key is named taken'],
    [{ file: { ...set, kid: 'fine' }, ...key, purposes: ['encrypt'] }, 'that it can have: mac'],
    [{ file: { ...set, kid: 'other' }, ...key }, 'it has fine, taken'],
  ]) {
    await expect(api.importKeys(request)).rejects.toThrow(message);
  }
  expect((await api.listKeys()).keys).toHaveLength(before);
});
