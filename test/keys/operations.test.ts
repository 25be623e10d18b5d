import * as node from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { decodeBundle, payloadOf } from '@caravan/bundle';
import { CryptoServiceService, Keeping, PerformStreamedRequest } from '@caravan/contracts';
import { CryptoUnavailableError } from '@caravan/crypto';
import { Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { readTlsFiles } from '../../libs/keys-rpc/src/index.js';
import { connectKeys } from '../../services/security/src/keys-client/index.js';
import { CAPTURES, startNats, waitFor } from '../harness/index.js';
import { EXAMPLES, KEYS, TEXT } from '../suites/rfc9173-examples.js';
import { verifyAll } from '../suites/rig.js';
import { checkSignature, file, macOf, MESSAGE, open, RSA_KEYS, rsaFile, seal } from './rig.js';
import { signatureOf, startKeys, startReplica } from './rig.js';

const AES = node.randomBytes(32);
const HMAC = node.randomBytes(16);
const LARGE = node.randomBytes(5 * 2 ** 20 + 7);
const alpha = JSON.parse(readFileSync(RSA_KEYS, 'utf8')).keys[0];
const alphaKey = node.createPrivateKey({ key: alpha, format: 'jwk' });
const owner = 'ipn:2.0';

let nats, keys, crypto, blobs;

beforeAll(async () => {
  nats = await startNats();
  keys = await startKeys(nats);
  ({ crypto, blobs } = keys);
  await keys.addSecret('aes', owner, 'encrypt', AES);
  await keys.addSecret('hmac', owner, 'mac', HMAC);
  await keys.api.importKeys({ file: rsaFile('alpha'), purposes: ['sign', 'encrypt'] });
});
afterAll(() => keys.stop());

function decryptElsewhere(key, { iv, tag, ciphertext }, aad?) {
  const gcm = node.createDecipheriv(`aes-${key.length * 8}-gcm`, key, iv).setAuthTag(tag);
  if (aad) gcm.setAAD(aad);
  return Buffer.concat([gcm.update(blobs.get(ciphertext)), gcm.final()]);
}

function encryptElsewhere(plaintext, ivBytes = 12) {
  const [iv, aad] = [node.randomBytes(ivBytes), Buffer.from('header')];
  const gcm = node.createCipheriv('aes-256-gcm', AES, iv).setAAD(aad);
  const ciphertext = Buffer.concat([gcm.update(plaintext), gcm.final()]);
  return { iv, aad, ciphertext, tag: gcm.getAuthTag() };
}

const wrappedFor = (wrapping, more = {}) => ({
  wrapping,
  recipients: [{ name: wrapping === 'aes-kw' ? 'aes' : 'alpha' }],
  lengthBytes: 32,
  ...more,
});

describe('keys in the token', () => {
  test.each(['sha1', 'sha256', 'sha384', 'sha512'])(
    'HMAC with %s under a key shorter than the digest equals that of OpenSSL',
    async (hash) => {
      for (const parts of [
        MESSAGE,
        [],
        [MESSAGE[0], blobs.put(LARGE.subarray(0, 700_000)), MESSAGE[1]],
      ]) {
        const expected = node.createHmac(hash, HMAC).update(Buffer.concat(parts.map(blobs.get)));
        const { mac, keyId } = await crypto.mac({ key: { owner }, hash, message: parts });
        expect([Buffer.from(mac), keyId]).toEqual([expected.digest(), 'hmac@1']);
      }
    },
  );

  test.each([
    ['an empty payload', Buffer.alloc(0), false],
    ['a small payload', Buffer.from('hello'), false],
    ['a streamed payload', LARGE.subarray(0, 700_001), true],
    ['a payload too large to hold', LARGE, true],
  ])('AES-GCM of %s agrees with OpenSSL both ways', async (_, bytes, isExternal) => {
    const data = (contents) => (isExternal ? blobs.put(contents) : contents);
    const aad = Buffer.from('header');
    const sealed = await seal(crypto, { owner }, 0, { items: [{ plaintext: data(bytes), aad }] });
    expect(decryptElsewhere(AES, sealed.items[0], aad).equals(bytes)).toBe(true);

    const theirs = encryptElsewhere(bytes, 16);
    const item = { ...theirs, ciphertext: data(theirs.ciphertext) };
    const opened = await open(crypto, { owner }, [item]);
    expect(blobs.get(opened.items[0]).equals(bytes)).toBe(true);
    const forged = await open(crypto, { owner }, [{ ...item, aad: Buffer.from('other') }]);
    expect(forged).toMatchObject({ ok: false, cause: 'invalid' });
  });

  test.each([1_000_000, LARGE.length])(
    'no plaintext of %i bytes is written anywhere until every tag has verified',
    async (length) => {
      const good = encryptElsewhere(LARGE.subarray(0, length));
      const altered = Buffer.from(good.ciphertext);
      altered[length - 1] ^= 1;
      const badCompanion = { ...encryptElsewhere(Buffer.from('block')), tag: Buffer.alloc(16) };
      const before = blobs.written;
      for (const items of [
        [{ ...good, ciphertext: blobs.put(altered) }],
        [{ ...good, ciphertext: blobs.put(good.ciphertext) }, badCompanion],
      ]) {
        expect(await open(crypto, { owner }, items)).toMatchObject({ cause: 'invalid' });
      }
      expect(blobs.written).toBe(before);
    },
  );

  test('a payload is sent once for its MAC and its cipher, and afresh for another request', async () => {
    const reads = vi.spyOn(blobs, 'read');
    const protect = async (bytes, data = blobs.put(bytes)) => {
      const { mac } = await crypto.mac({
        key: { owner },
        hash: 'sha256',
        message: [MESSAGE[0], data],
      });
      const { items } = await seal(crypto, { owner }, data);
      const expected = node.createHmac('sha256', HMAC).update(MESSAGE[0]).update(bytes);
      expect(Buffer.from(mac)).toEqual(expected.digest());
      expect(decryptElsewhere(AES, items[0]).equals(bytes)).toBe(true);
    };
    // More at once than there are calls, so that they take each other's.
    await Promise.all(Array.from({ length: 20 }, (_, at) => protect(LARGE.subarray(at, 400_000))));

    // A call lasts two seconds, and what it has kept may end with it.
    const bytes = LARGE.subarray(0, 700_000);
    const data = blobs.put(bytes);
    await waitFor('one reading for each request', async () => {
      reads.mockClear();
      for (const named of [data, { ...data }]) await protect(bytes, named);
      return reads.mock.calls.length === 2;
    });
    reads.mockRestore();
  });

  test('several streamed items of one operation each get their own output', async () => {
    const parts = [LARGE.subarray(0, 300_000), LARGE.subarray(1, 400_000)];
    const items = parts.map((bytes) => ({ plaintext: blobs.put(bytes) }));
    const sealed = await seal(crypto, { owner }, 0, { items });
    const opened = await open(crypto, { owner }, sealed.items);
    expect(opened.items.map((data, at) => blobs.get(data).equals(parts[at]))).toEqual([true, true]);
  });

  test('a streamed call ends after one operation unless asked, and keeps no more than 2 MiB', async () => {
    const outcomesOf = async (chunk, keeping) => {
      const call = keys.rawClient('security').performStreamed();
      const method = { operation: 'mac', algorithm: 'sha256', keys: [{ owner }] };
      const operation = { streamedBytes: chunk.length };
      for (const message of [{ method, operation }, { chunk, keeping }, { endsInput: true }]) {
        call.write(PerformStreamedRequest.create(message));
      }
      return (await call.toArray()).flatMap(({ outcome }) => outcome ?? []);
    };
    const chunk = LARGE.subarray(0, 2 * 2 ** 20 + 1);
    expect(await outcomesOf(chunk, Keeping.UNSPECIFIED)).toMatchObject([{ keyId: 'hmac@1' }]);
    expect(await outcomesOf(chunk, Keeping.FIRST)).toMatchObject([
      { failure: 'fault', detail: expect.stringContaining('at most 2097152 bytes') },
    ]);
  });

  test('a signature from the token verifies with OpenSSL', async () => {
    const signature = await signatureOf(crypto, { name: 'alpha' }, 'pkcs1');
    expect(node.verify('sha256', Buffer.concat(MESSAGE), alphaKey, signature)).toBe(true);
    expect(await checkSignature(crypto, 'ipn:1.0', signature, 'pkcs1')).toMatchObject({ ok: true });
  });

  test('content keys are wrapped as RFC 3394 and RSA-OAEP say', async () => {
    const byAes = await seal(crypto, wrappedFor('aes-kw'), blobs.put(LARGE));
    const unwrap = node.createDecipheriv('id-aes256-wrap', AES, Buffer.alloc(8, 0xa6));
    expect(
      decryptElsewhere(unwrap.update(byAes.wrappedKeys[0]), byAes.items[0]).equals(LARGE),
    ).toBe(true);
    const byRsa = await seal(crypto, wrappedFor('oaep'), MESSAGE[0]);
    const contentKey = node.privateDecrypt(alphaKey, byRsa.wrappedKeys[0]);
    expect(decryptElsewhere(contentKey, byRsa.items[0])).toEqual(MESSAGE[0]);
  });

  test.each(['aes-kw', 'oaep', 'pkcs1', 'cms', 'cms-3des'])(
    'a content key under %s that fails to unwrap looks like a tag that fails',
    async (wrapping) => {
      const fresh = wrappedFor(wrapping);
      const { wrappedKeys, items } = await seal(crypto, fresh, MESSAGE[0]);
      const key = { wrapping, recipient: fresh.recipients[0], wrapped: wrappedKeys[0] };
      expect(Buffer.from((await open(crypto, key, items)).items[0])).toEqual(MESSAGE[0]);
      const badTag = await open(crypto, key, [{ ...items[0], tag: Buffer.alloc(16) }]);
      expect(badTag.cause).toBe('invalid');
      for (const at of [key.wrapped.length - 1, key.wrapped.length >> 1]) {
        const wrapped = key.wrapped.map((byte, index) => (index === at ? byte ^ 1 : byte));
        expect(await open(crypto, { ...key, wrapped }, items)).toEqual(badTag);
      }
    },
  );

  test('a content key serves no more bundles than policy allows', async () => {
    const distinctKeys = async (reuse) => {
      const sealing = Array.from({ length: 6 }, () =>
        seal(crypto, wrappedFor('aes-kw', { reuse }), AES),
      );
      const wrapped = (await Promise.all(sealing)).map(({ wrappedKeys }) => String(wrappedKeys[0]));
      return new Set(wrapped).size;
    };
    expect(await distinctKeys({ seconds: 600, uses: 1 })).toBe(6);
    expect(await distinctKeys({ seconds: 600, uses: 3 })).toBe(2);
    expect(await distinctKeys({ seconds: 0, uses: 100 })).toBe(6);
  });

  test('a key is refused for any purpose but its own, and for any other owner', async () => {
    await keys.api.importKeys({ file: rsaFile('bravo'), purposes: ['sign'] });
    const forEncryption = wrappedFor('cms', { recipients: [{ name: 'bravo' }] });
    const answers = await Promise.all([
      macOf(crypto, { name: 'aes' }),
      seal(crypto, { name: 'hmac' }, AES, { keyLengthBytes: 16 }),
      macOf(crypto, wrappedFor('aes-kw')),
      seal(crypto, forEncryption, AES),
      crypto.sign({ key: { name: 'pairing' }, scheme: 'pkcs1', message: MESSAGE }),
      macOf(crypto, { name: 'hmac', owner: 'ipn:3.0' }),
    ]);
    expect(answers.map(({ cause }) => cause)).toEqual(Array(6).fill('no-key'));
    expect(answers[0].detail).toContain('aes@1 has the purpose encrypt');
  });

  test('one bad operation does not fail its batch', async () => {
    const answers = await Promise.allSettled([
      macOf(crypto, { owner }),
      crypto.mac({ key: { owner }, hash: 'md5', message: MESSAGE }),
      macOf(crypto, { owner: 'ipn:9.0' }),
      macOf(crypto, { owner }),
    ]);
    expect(answers.map(({ value }) => value?.ok)).toEqual([true, undefined, false, true]);
  });

  test('a payload that cannot be read fails its own call with its own error', async () => {
    const gone = { ranges: [{ blob: 'gone', offset: 0, length: 9 }], length: 9 };
    const failing = crypto.mac({ key: { owner }, hash: 'sha1', message: [gone] });
    await expect(failing).rejects.toThrow(TypeError);
    expect(await macOf(crypto, { owner })).toMatchObject({ ok: true });
  });

  test('no IV repeats under one key across replicas and restarts', async () => {
    const ivs = new Set();
    const use = async (replica) => {
      const sealing = Array.from({ length: 500 }, () => seal(replica.crypto, { owner }, HMAC));
      for (const { items } of await Promise.all(sealing)) ivs.add(String(items[0].iv));
    };
    for (let run = 0; run < 2; run++) {
      const replica = await startReplica(keys.config);
      await Promise.all([use(replica), use(keys)]);
      await replica.stop();
      await expect(macOf(replica.crypto, { owner })).rejects.toThrow(CryptoUnavailableError);
    }
    expect(ivs.size).toBe(2000);
  });
});

describe("other people's bundles, with their keys in the token", () => {
  let other;
  beforeAll(async () => (other = await startKeys(nats, { id: 'dtn://bravo' })));
  afterAll(() => other.stop());
  const anyKey = (names) =>
    Object.fromEntries(
      names.map((name) => [
        name,
        ({ key, ...rest }) =>
          other.crypto[name]({ ...rest, key: key.wrapping ? { ...key, recipient: {} } : {} }),
      ]),
    );
  const verify = (bytes) =>
    verifyAll(decodeBundle(bytes), 'dtn2', anyKey(['verifyMac', 'verifySignature', 'decrypt']));

  test("RFC 9173's four examples verify with keys in SoftHSM", async () => {
    const purposes = { hmac: 'mac', kek: 'wrap', aes128: 'encrypt', aes256: 'encrypt' };
    for (const [name, purpose] of Object.entries(purposes)) {
      await other.addSecret(name, owner, purpose, KEYS[name]);
    }
    for (const { final } of Object.values(EXAMPLES)) {
      const verdict = await verify(final);
      expect(verdict.outcome.ok).toBe(true);
      expect(Buffer.from(payloadOf(verdict.outcome.bundle)).toString()).toBe(TEXT);
    }
  });

  test("DTN2's signature and its BER envelope with PKCS#1 v1.5 and triple DES open", async () => {
    const jwks = readFileSync(join(CAPTURES, 'dtn2/keys.jwks'));
    const add = (kid, owner, purpose) =>
      other.api.importKeys({ file: file(jwks, 'set', { kid }), owner, purposes: [purpose] });
    await add('alpha.sig', 'dtn://alpha', 'sign');
    await add('bravo.enc', '', 'encrypt');
    const verdict = await verify(readFileSync(join(CAPTURES, 'dtn2/bundles/pcb-over-pib.bundle')));
    expect(verdict.checks.map(({ keyId }) => keyId)).toEqual(['bravo.enc@1', 'alpha.sig@1']);
    expect(verdict.outcome.ok).toBe(true);
  });
});

test('a key service that takes one batch or operation in a call is still used', async () => {
  const { ca, cert, key } = readTlsFiles(keys.config, 'keys');
  const pairs = [{ private_key: key, cert_chain: cert }];
  const [older, real] = [new Server(), keys.rawClient('security')];
  older.addService(
    {
      perform: CryptoServiceService.perform,
      performStreamed: CryptoServiceService.performStreamed,
    },
    {
      perform: ({ request }, reply) => real.perform(request, reply),
      performStreamed(call) {
        const onward = real.performStreamed();
        call.on('data', ({ method, operation, chunk, endsInput }) => {
          const understood = endsInput ? { endsInput } : { method, operation, chunk };
          onward.write(PerformStreamedRequest.create(understood));
        });
        onward.pipe(call);
      },
    },
  );
  const bind = promisify(older.bindAsync.bind(older));
  const port = await bind('127.0.0.1:0', ServerCredentials.createSsl(ca, pairs, true));
  const config = { ...keys.config, keys: { ...keys.config.keys, address: `127.0.0.1:${port}` } };
  const client = connectKeys({ config, blobs });
  try {
    const expected = node.createHmac('sha256', HMAC).update(Buffer.concat(MESSAGE)).digest();
    for (let round = 0; round < 2; round++) {
      expect(expected.equals((await macOf(client, { name: 'hmac' })).mac)).toBe(true);
      const message = [MESSAGE[0], blobs.put(MESSAGE[1])];
      const { mac } = await client.mac({ key: { owner }, hash: 'sha256', message });
      expect(expected.equals(mac)).toBe(true);
      const { items } = await seal(client, { owner }, message[1]);
      expect(decryptElsewhere(AES, items[0])).toEqual(MESSAGE[1]);
    }
  } finally {
    client.close();
    older.forceShutdown();
  }
});

describe('authorisation by client certificate', () => {
  const EMPTY = { methods: [], operations: [] };
  const perform = (holder) =>
    new Promise((resolve) =>
      keys.rawClient(holder).perform(EMPTY, (error) => resolve(error?.details)),
    );

  test.each(['cla', 'gateway', 'operator', 'keys'])('%s may not use a key', async (holder) => {
    expect(await perform(holder)).toContain('only the security service may use a key');
    for (const method of ['performStreamed', 'performBatches']) {
      const stream = keys.rawClient(holder)[method]();
      await expect(stream.toArray()).rejects.toThrow('PERMISSION_DENIED');
    }
    expect(keys.events.at(-1)).toMatchObject({ kind: 'security-failure', actor: holder });
  });

  test.each(['cla', 'security', 'gateway'])('%s may not manage a key by itself', async (holder) => {
    for (const call of Object.values(keys.manage(holder))) {
      await expect(call({ key: 'aes' })).rejects.toThrow('PERMISSION_DENIED: only an operator');
    }
  });

  test('only the gateway may act for an operator, who is named in the audit log', async () => {
    const metadata = new Metadata();
    metadata.set('caravan-actor-bin', Buffer.from('ada'));
    const order = { name: 'by-ada', purpose: 'wrap' };
    await expect(keys.manage('security', metadata).generateKey(order)).rejects.toThrow('DENIED');
    await keys.manage('gateway', metadata).generateKey(order);
    expect(keys.events.at(-1)).toMatchObject({
      action: 'generate',
      actor: 'ada',
      subject: 'by-ada@1',
    });
  });
});
