import { execFileSync } from 'node:child_process';
import { createHmac, randomBytes } from 'node:crypto';
import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { CryptoUnavailableError } from '@caravan/crypto';
import { findProgram } from '@caravan/platform';
import { beforeAll, describe, expect, test } from 'vitest';
import { CAPTURES, REPO_ROOT, startNats, tempDir, tempFile, waitFor } from '../harness/index.js';
import { checkMac, keysConfig, macOf, MESSAGE, open, ownModule, RSA_KEYS, rsaFile } from './rig.js';
import { seal, startKeys, startReplica } from './rig.js';

const ck = createRequire(join(REPO_ROOT, 'package.json'))('pkcs11js');
const SECRET = randomBytes(32);
const owner = 'ipn:2.0';
const expectedMac = (secret) =>
  createHmac('sha256', secret).update(Buffer.concat(MESSAGE)).digest();
const withPeerKey = (config, contents) => ({
  ...config,
  peers: [{ id: owner, key: tempFile(contents, 'key') }],
});

let nats;
beforeAll(async () => (nats = await startNats()));

/** Logs in to a node's token with the real PIN, as its administrator could. */
function inToken(data, work) {
  const api = new ck.PKCS11(ownModule());
  process.env.SOFTHSM2_CONF = join(data, 'token/softhsm2.conf');
  api.C_Initialize();
  try {
    const session = api.C_OpenSession(api.C_GetSlotList(true)[0], 6);
    api.C_Login(session, ck.CKU_USER, readFileSync(join(data, 'token/pin'), 'utf8').trim());
    const find = (value) => {
      api.C_FindObjectsInit(session, [{ type: ck.CKA_CLASS, value }]);
      const found = api.C_FindObjects(session, 100);
      api.C_FindObjectsFinal(session);
      return found;
    };
    return work(api, session, find);
  } finally {
    api.C_Finalize();
  }
}

describe('the embedded token', () => {
  let keys;
  beforeAll(async () => {
    keys = await startKeys(nats);
    await keys.addSecret('link', owner, 'mac', SECRET);
    return () => keys.stop();
  });

  test('the token refuses to give out a long-term key, even to its own user', async () => {
    await keys.api.importKeys({ file: rsaFile('alpha'), purposes: ['encrypt'] });
    await keys.api.generateKey({ name: 'made', purpose: 'wrap' });
    await keys.api.getCard();
    inToken(keys.config.data, (api, session, find) => {
      const [secrets, privates] = [find(ck.CKO_SECRET_KEY), find(ck.CKO_PRIVATE_KEY)];
      expect([secrets.length, privates.length]).toEqual([3, 2]);
      const thief = api.C_GenerateKey(session, { mechanism: ck.CKM_AES_KEY_GEN }, [
        { type: ck.CKA_VALUE_LEN, value: 32 },
        { type: ck.CKA_WRAP, value: true },
      ]);
      for (const key of [...secrets, ...privates]) {
        const type = secrets.includes(key) ? ck.CKA_VALUE : ck.CKA_PRIVATE_EXPONENT;
        expect(() => api.C_GetAttributeValue(session, key, [{ type }])).toThrow('SENSITIVE');
        const wrap = { mechanism: ck.CKM_AES_KEY_WRAP_PAD };
        expect(() => api.C_WrapKey(session, wrap, thief, key, Buffer.alloc(4096))).toThrow(
          'UNEXTRACTABLE',
        );
        const loosened = [{ type: ck.CKA_EXTRACTABLE, value: true }];
        expect(() => api.C_SetAttributeValue(session, key, loosened)).toThrow('READ_ONLY');
        expect(() => api.C_CopyObject(session, key, loosened)).toThrow('READ_ONLY');
      }
    });
    await expect(keys.api.exportKey({ key: 'link' })).rejects.toThrow('never leaves the token');
    expect((await keys.api.exportKey({ key: 'alpha' })).pem).toMatch(/^-----BEGIN PUBLIC KEY/);
  });

  test("the token's files are private, and no secret is in them in clear", () => {
    const folder = join(keys.config.data, 'token');
    expect(statSync(folder).mode & 0o777).toBe(0o700);
    const files = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
    for (const path of files.filter((each) => statSync(each).isFile())) {
      expect([path, statSync(path).mode & 0o777]).toEqual([path, 0o600]);
      expect(readFileSync(path).includes(SECRET)).toBe(false);
    }
  });

  test('while the token is away nothing is refused, and the service logs in again by itself', async () => {
    const objects = join(keys.config.data, 'token/objects');
    renameSync(objects, `${objects}.away`);
    await waitFor('the alarm', () => keys.alarm('token-away'));
    await expect(checkMac(keys.crypto, { owner }, SECRET)).rejects.toThrow(CryptoUnavailableError);
    await expect(seal(keys.crypto, { owner }, keys.blobs.put(SECRET))).rejects.toThrow(
      CryptoUnavailableError,
    );
    await expect(keys.api.listKeys()).rejects.toThrow('UNAVAILABLE: the token is away');
    renameSync(`${objects}.away`, objects);
    const { mac } = await waitFor('a new login', () => macOf(keys.crypto, { owner }));
    expect(Buffer.from(mac)).toEqual(expectedMac(SECRET));
    expect(keys.alarm('token-away')).toBeUndefined();
  });

  test("replicas on one token see each other's changes, and lose none that race", async () => {
    const other = await startReplica(keys.config);
    await other.addSecret('shared', 'ipn:3.0', 'mac', SECRET);
    await waitFor('the key', async () => (await macOf(keys.crypto, { name: 'shared' })).ok);
    await other.api.revokeKey({ key: 'shared' });
    await waitFor('the revocation', async () => !(await macOf(keys.crypto, { name: 'shared' })).ok);

    await keys.api.generateKey({ name: 'raced', purpose: 'mac' });
    await Promise.all(
      [keys, other, keys, other].map(({ api }) => api.rotateKey({ name: 'raced' })),
    );
    expect(await keys.states('raced')).toEqual(['active', ...Array(4).fill('retired')]);
    await other.stop();
  });

  test('a login that was cut short while SoftHSM rewrote its header loses no key', async () => {
    const config = await keysConfig(nats, { id: 'ipn:4.0' });
    cpSync(join(keys.config.data, 'token'), join(config.data, 'token'), { recursive: true });
    const objects = join(config.data, 'token/objects');
    writeFileSync(join(objects, readdirSync(objects)[0], 'token.object'), '');
    const restarted = await startReplica(config);
    expect(Buffer.from((await macOf(restarted.crypto, { owner })).mac)).toEqual(
      expectedMac(SECRET),
    );
    await restarted.stop();
  });

  test('a copy of the folder is a working backup, unless a newer version has written to it', async () => {
    const config = await keysConfig(nats, { id: 'ipn:5.0' });
    cpSync(join(keys.config.data, 'token'), join(config.data, 'token'), { recursive: true });
    const restored = await startReplica(config);
    expect(Buffer.from((await macOf(restored.crypto, { owner })).mac)).toEqual(expectedMac(SECRET));
    const count = inToken(config.data, (api, session, find) => {
      api.C_CreateObject(session, [
        { type: ck.CKA_CLASS, value: ck.CKO_DATA },
        { type: ck.CKA_TOKEN, value: true },
        { type: ck.CKA_APPLICATION, value: 'caravan' },
        { type: ck.CKA_VALUE, value: Buffer.from('{"version":2}') },
      ]);
      return find(ck.CKO_DATA).length;
    });
    expect(await waitFor('the alarm', () => restored.alarm('token-away'))).toContain(
      'newer version',
    );
    await restored.stop();
    expect(inToken(config.data, (_, __, find) => find(ck.CKO_DATA).length)).toBe(count);
  });
});

const util = findProgram('softhsm2-util');

test.skipIf(!util)(
  'a module is used by path, label and PIN file, and a wrong PIN is tried once',
  async () => {
    const folder = tempDir();
    mkdirSync(join(folder, 'objects'));
    process.env.SOFTHSM2_CONF = tempFile(`directories.tokendir = ${folder}/objects\n`);
    execFileSync(util, '--init-token --free --label vault --so-pin 999999 --pin 314159'.split(' '));
    const pinFile = tempFile('271828\n');
    const settings = { module: ownModule(), tokenLabel: 'vault', pinFile };
    const config = withPeerKey(
      await keysConfig(nats, { id: 'ipn:6.0', keys: settings }),
      SECRET.toString('hex'),
    );

    const first = await startReplica(config);
    expect(first.alarm('token-away')).toMatch(/refused the PIN in .*saved anew/);
    expect(first.alarm('token-away')).not.toContain('271828');
    await expect(macOf(first.crypto, { owner })).rejects.toThrow(CryptoUnavailableError);
    await first.stop();
    const second = await startReplica(config);
    expect(second.alarm('token-away')).toContain('refused the PIN');
    const tries = [...first.events, ...second.events].filter(
      ({ action }) => action === 'pin-refused',
    );
    expect(tries).toHaveLength(1);

    writeFileSync(pinFile, Buffer.from('\ufeff314159\r\n', 'utf16le'));
    const { mac } = await waitFor('a login', () => macOf(second.crypto, { owner }));
    expect(Buffer.from(mac)).toEqual(expectedMac(SECRET));
    await second.stop();

    const mislabelled = await startReplica({
      ...config,
      keys: { ...config.keys, tokenLabel: 'volt' },
    });
    expect(mislabelled.alarm('token-away')).toContain('no token labelled "volt"; it has "vault"');
    await mislabelled.stop();
  },
);

describe('keys that the configuration names', () => {
  async function run(config, work) {
    const keys = await startReplica(config);
    try {
      return await work(keys);
    } finally {
      await keys.stop();
    }
  }

  test("a neighbour's secret is taken from a JWK Set, for MACs and for encryption", async () => {
    const jwks = readFileSync(join(CAPTURES, 'ibr-dtn/keys.jwks'));
    const secret = Buffer.from(JSON.parse(jwks).keys.at(-1).k, 'base64url');
    const start = async (id) => startReplica(withPeerKey(await keysConfig(nats, { id }), jwks));
    const [one, two] = [await start('ipn:7.0'), await start('ipn:8.0')];
    expect(Buffer.from((await macOf(one.crypto, { owner })).mac)).toEqual(expectedMac(secret));
    const { items } = await seal(one.crypto, { owner }, SECRET);
    expect(Buffer.from((await open(two.crypto, { owner }, items)).items[0])).toEqual(SECRET);
    await Promise.all([one.stop(), two.stop()]);
  });

  test('a restart imports nothing twice and undoes nothing, and a changed file replaces the key', async () => {
    const listed = { import: [{ file: RSA_KEYS, kid: 'alpha', owner, purpose: 'sign' }] };
    const base = await keysConfig(nats, { id: 'ipn:9.0', keys: listed });
    const [name, next] = [`${owner}/peer`, randomBytes(32)];
    await run(withPeerKey(base, SECRET.toString('hex')), async () => {});
    await run(withPeerKey(base, `0x${SECRET.toString('hex')}\r\n`), async ({ states }) => {
      expect([await states(name), await states('alpha')]).toEqual([['active'], ['active']]);
    });
    await run(withPeerKey(base, next.toString('hex')), async ({ states, crypto, api }) => {
      expect(await states(name)).toEqual(['active', 'expired']);
      expect((await checkMac(crypto, { owner }, expectedMac(SECRET))).ok).toBe(false);
      await api.revokeKey({ key: `${name}@2` });
    });
    await run(withPeerKey(base, next.toString('hex')), async ({ states }) => {
      expect(await states(name)).toEqual(['revoked', 'expired']);
    });
  });

  test('a key file that cannot serve stops the start, and is named', async () => {
    const base = await keysConfig(nats, { id: 'ipn:10.0' });
    const onlyRsa = JSON.stringify(JSON.parse(readFileSync(RSA_KEYS)).keys[0]);
    await expect(startReplica(withPeerKey(base, onlyRsa))).rejects.toThrow(
      /key: it holds no secret/,
    );
    const unowned = {
      ...base.keys,
      import: [{ file: tempFile('00'.repeat(16), 'k.hex'), purpose: 'mac' }],
    };
    await expect(startReplica({ ...base, keys: unowned })).rejects.toThrow(
      /k\.hex: k needs an owner/,
    );
  });
});
