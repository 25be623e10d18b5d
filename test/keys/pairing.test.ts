import {
  constants,
  createDecipheriv,
  createPrivateKey,
  createPublicKey,
  privateDecrypt,
  sign,
  verify,
} from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { startNats, waitFor } from '../harness/index.js';
import { checkMac, checkSignature, DAY, macOf, MESSAGE, open, RSA_KEYS, seal } from './rig.js';
import { signatureOf, startKeys } from './rig.js';

const decode = (part) => Buffer.from(part, 'base64url');
const encode = (value) =>
  Buffer.from(typeof value === 'string' ? value : JSON.stringify(value)).toString('base64url');

let control, craft, controlCard, craftCard;

/** A third node, played here with a key that the test holds. */
const outsiderKey = createPrivateKey({
  key: JSON.parse(readFileSync(RSA_KEYS)).keys[0],
  format: 'jwk',
});

function signedByOutsider(header, payload) {
  const signed = `${encode({ alg: 'RS256', ...header })}.${encode(payload)}`;
  return `${signed}.${sign('sha256', Buffer.from(signed), outsiderKey).toString('base64url')}`;
}

function outsiderCard(node, keys = []) {
  const pairing = createPublicKey(outsiderKey).export({ format: 'jwk' });
  return signedByOutsider({ typ: 'caravan-card' }, { version: 1, node, pairing, keys });
}

const offer = async (more = {}) =>
  (await control.api.offerPairing({ card: Buffer.from(craftCard.card), ...more })).keyPackage;
const accept = (text, more = {}) =>
  craft.api.acceptPairing({ keyPackage: Buffer.from(text), ...more });

beforeAll(async () => {
  const nats = await startNats();
  control = await startKeys(nats, { id: 'ipn:1.0' });
  craft = await startKeys(nats, { id: 'ipn:3.0' });
  await control.api.generateKey({ name: 'signing', purpose: 'sign' });
  await craft.api.generateKey({ name: 'decryption', purpose: 'encrypt' });
  [controlCard, craftCard] = await Promise.all([control.api.getCard(), craft.api.getCard()]);
});
afterEach(() => vi.useRealTimers());
afterAll(() => Promise.all([control.stop(), craft.stop()]));

test('the card is in the data folder without any command', async () => {
  const path = join(craft.config.data, 'card.jws');
  await waitFor('the card', () => readFileSync(path, 'utf8') === `${craftCard.card}\n`);
  expect(JSON.parse(decode(craftCard.card.split('.')[1])).keys).toMatchObject([
    { kid: 'decryption' },
  ]);
});

test("one command on each side gives two nodes shared secrets and each other's certificates", async () => {
  const keyPackage = await offer();
  await expect(accept(keyPackage)).rejects.toThrow('which is not known here');
  await expect(accept(keyPackage, { fingerprint: craftCard.fingerprint })).rejects.toThrow(
    'PERMISSION_DENIED',
  );
  const wrapped = `\ufeff${keyPackage.replace(/.{76}/g, '$&\r\n')}`;
  await accept(wrapped, { card: Buffer.from(controlCard.card) });

  const [toCraft, fromControl] = [{ owner: 'ipn:3.0' }, { owner: 'ipn:1.0' }];
  const { mac } = await macOf(control.crypto, toCraft);
  expect(await checkMac(craft.crypto, fromControl, mac)).toMatchObject({ keyId: 'ipn:1.0/mac@1' });
  const direct = await seal(craft.crypto, fromControl, MESSAGE[0]);
  expect((await open(control.crypto, toCraft, direct.items)).ok).toBe(true);
  const signature = await signatureOf(control.crypto, fromControl);
  expect((await checkSignature(craft.crypto, 'ipn:1.0', signature)).ok).toBe(true);
  const fresh = { wrapping: 'cms', recipients: [toCraft], lengthBytes: 32 };
  const { wrappedKeys, items } = await seal(control.crypto, fresh, MESSAGE[0]);
  const key = { wrapping: 'cms', recipient: toCraft, wrapped: wrappedKeys[0] };
  expect((await open(craft.crypto, key, items)).ok).toBe(true);
});

test('pairing again rotates the secrets after a delay, and needs no card', async () => {
  await accept(await offer({ card: Buffer.alloc(0), node: 'ipn:3.0' }));
  expect(await control.states('ipn:3.0/mac')).toEqual(['pending', 'active']);
  expect(await craft.states('ipn:1.0/mac')).toEqual(['pending', 'active']);
});

test('a replayed package is refused, and so is one that a later one has overtaken', async () => {
  const [earlier, later] = [await offer(), await offer()];
  await accept(later);
  await expect(accept(later)).rejects.toThrow('is a replay');
  await expect(accept(earlier)).rejects.toThrow('is a replay');
  expect(craft.events.at(-1)).toMatchObject({
    kind: 'security-failure',
    action: 'key-package-refused',
  });
});

test('an altered package is refused and changes nothing', async () => {
  const keyPackage = await offer();
  const before = await craft.api.listKeys();
  const ends = [...keyPackage.matchAll(/.(\.|$)/g)].map(({ index }) => index);
  const spread = Array.from({ length: 24 }, (_, step) =>
    Math.floor((step * keyPackage.length) / 24),
  );
  for (const at of [...spread, ...ends]) {
    const other = keyPackage[at] === 'A' ? 'B' : 'A';
    const altered = keyPackage.slice(0, at) + other + keyPackage.slice(at + 1);
    await expect(accept(altered)).rejects.toThrow('altered');
  }
  await expect(accept(keyPackage.slice(0, -40))).rejects.toThrow('altered');
  expect(await craft.api.listKeys()).toEqual(before);
  await accept(keyPackage);
});

test('a package is refused by any node but its addressee, and once it is old', async () => {
  const keyPackage = await offer();
  const request = { keyPackage: Buffer.from(keyPackage), fingerprint: controlCard.fingerprint };
  await expect(control.api.acceptPairing(request)).rejects.toThrow('is for another node');
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 100 * DAY });
  await expect(accept(keyPackage)).rejects.toThrow('expired');
});

test("nobody can pass off another's package as their own, or their own as another's", async () => {
  const jwe = decode((await offer()).split('.')[1]).toString();
  const resigned = (card) => signedByOutsider({ typ: 'caravan-key-package', card }, jwe);
  await expect(accept(resigned(outsiderCard('ipn:1.0')))).rejects.toThrow('PERMISSION_DENIED');
  await expect(accept(resigned(controlCard.card))).rejects.toThrow('signature does not verify');
  const card = outsiderCard('ipn:9.0');
  await expect(accept(resigned(card), { card: Buffer.from(card) })).rejects.toThrow(
    'made by another',
  );
});

test('a card cannot bring in a key for another node', async () => {
  const { keys } = JSON.parse(decode(craftCard.card.split('.')[1]));
  const offering = control.api.offerPairing({ card: Buffer.from(outsiderCard('ipn:9.0', keys)) });
  await expect(offering).rejects.toThrow('names ipn:3.0, not ipn:9.0');
  expect(await control.states('ipn:9.0/mac')).toEqual([]);
});

test('a package is a standard JWS around a standard JWE, with no secret in clear', async () => {
  const { keyPackage } = await control.api.offerPairing({
    card: Buffer.from(outsiderCard('ipn:9.0')),
  });
  const [header, payload, signature] = keyPackage.split('.');
  const { pairing } = JSON.parse(decode(controlCard.card.split('.')[1]));
  const signer = createPublicKey({ key: pairing, format: 'jwk' });
  expect(verify('sha256', Buffer.from(`${header}.${payload}`), signer, decode(signature))).toBe(
    true,
  );

  const [fields, wrapped, iv, ciphertext, tag] = decode(payload).toString().split('.');
  expect(JSON.parse(decode(fields))).toMatchObject({ alg: 'RSA-OAEP', enc: 'A256GCM' });
  const oaep = { key: outsiderKey, padding: constants.RSA_PKCS1_OAEP_PADDING };
  const gcm = createDecipheriv('aes-256-gcm', privateDecrypt(oaep, decode(wrapped)), decode(iv));
  gcm.setAAD(Buffer.from(fields)).setAuthTag(decode(tag));
  const { keys } = JSON.parse(Buffer.concat([gcm.update(decode(ciphertext)), gcm.final()]));
  expect(keys.map(({ kid, k }) => [kid, decode(k).length])).toEqual([
    ['mac', 64],
    ['encrypt', 32],
  ]);
  expect(JSON.stringify(control.events)).not.toContain(keys[0].k);
});

test('a node whose pairing key was revoked cannot pair again under it', async () => {
  const keyPackage = await offer();
  await craft.api.revokeKey({ key: 'ipn:1.0/pairing' });
  await expect(accept(keyPackage)).rejects.toThrow('not known here');
  await expect(accept(keyPackage, { fingerprint: controlCard.fingerprint })).rejects.toThrow(
    'was revoked',
  );
});
