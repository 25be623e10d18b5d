import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryCrypto, parseKeyFile, requestTlsCertificate } from '@caravan/keys';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { startNats, tempDir } from '../harness/index.js';
import {
  checkSignature,
  DAY,
  file,
  MESSAGE,
  open,
  openssl,
  seal,
  signatureOf,
  startKeys,
} from './rig.js';

const folder = tempDir();
const run = (command) => openssl(folder, command);
const save = (name, text) => writeFileSync(join(folder, name), text);
const load = (...names) =>
  file(names.map((name) => readFileSync(join(folder, name))).join(''), names[0]);

let control, craft;

beforeAll(async () => {
  const nats = await startNats();
  control = await startKeys(nats, { id: 'ipn:1.0', aliases: ['dtn://control'] });
  craft = await startKeys(nats, { id: 'ipn:3.0' });
});
afterEach(() => vi.useRealTimers());
afterAll(() => Promise.all([control.stop(), craft.stop()]));

describe('the lab authority', () => {
  let signature;
  const issue = (request, more = {}) =>
    control.api.issueCertificate({ request: Buffer.from(request), ...more });

  test("a request from a token key names the node's IDs, and OpenSSL verifies it", async () => {
    await control.api.generateKey({ name: 'signing', purpose: 'sign' });
    save('control.csr', (await control.api.requestCertificate({ key: 'signing' })).pem);
    expect(await run('req -in control.csr -verify -noout -text')).toMatch(
      /URI:ipn:1\.0,.*URI:dtn:\/\/control/,
    );
  });

  test('its certificate passes OpenSSL, and is issued only for the node that was meant', async () => {
    const request = load('control.csr').contents;
    await expect(issue(request)).rejects.toThrow('caravan keys ca init');
    await control.api.generateKey({ name: 'lab-ca', purpose: 'certify' });
    await expect(issue(request, { node: 'ipn:2.0' })).rejects.toThrow('not only ipn:2.0');
    const der = Buffer.from(String(request).replace(/-.*-/g, ''), 'base64');
    der.write('9', der.indexOf('ipn:1.0') + 4);
    await expect(issue(der)).rejects.toThrow('signature does not verify');

    const { pem, authorityPem } = await issue(request);
    save('control.pem', pem);
    save('ca.pem', authorityPem);
    expect(await run('verify -x509_strict -CAfile ca.pem control.pem')).toContain('OK');
    const { keys } = await control.api.importKeys({ file: load('control.pem') });
    expect(keys).toMatchObject([
      { id: 'signing@1', certificate: { issuer: 'CN=lab-ca of ipn:1.0' } },
    ]);
  });

  test('a trust anchor is enough to verify a signature, and only of the node that it names', async () => {
    signature = await signatureOf(control.crypto, { owner: 'ipn:1.0' });
    expect((await checkSignature(craft.crypto, 'ipn:1.0', signature)).ok).toBe(false);
    await expect(craft.api.importKeys({ file: load('control.pem') })).rejects.toThrow(
      'trust anchor',
    );
    await craft.api.importKeys({ file: load('ca.pem'), purposes: ['certify'] });
    expect((await checkSignature(craft.crypto, 'ipn:1.0', signature)).ok).toBe(true);
    expect((await checkSignature(craft.crypto, 'dtn://control', signature)).ok).toBe(true);
    expect(await checkSignature(craft.crypto, 'ipn:2.0', signature)).toMatchObject({
      cause: 'untrusted',
      detail: "the signer's certificate names ipn:1.0, dtn://control, not ipn:2.0",
    });
  });

  test('a certificate cannot be imported as that of a node which it does not name', async () => {
    const asOther = craft.api.importKeys({ file: load('control.pem'), owner: 'ipn:2.0' });
    await expect(asOther).rejects.toThrow('names ipn:1.0, dtn://control, not ipn:2.0');
  });

  test('a signature does not count once its certificate has expired', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 400 * DAY });
    expect((await checkSignature(craft.crypto, 'ipn:1.0', signature)).detail).toContain(
      'expired on',
    );
  });

  test('what was encrypted to an earlier certificate of a key still opens', async () => {
    await craft.api.generateKey({ name: 'decryption', purpose: 'encrypt' });
    await control.api.importKeys({
      file: file((await craft.api.exportKey({ key: 'decryption' })).pem),
    });
    const recipient = { owner: 'ipn:3.0' };
    const fresh = { wrapping: 'cms', recipients: [recipient], lengthBytes: 32 };
    const { wrappedKeys, items } = await seal(control.crypto, fresh, MESSAGE[0]);
    const { pem } = await issue((await craft.api.requestCertificate({ key: 'decryption' })).pem);
    await craft.api.importKeys({ file: file(pem) });
    const key = { wrapping: 'cms', recipient, wrapped: wrappedKeys[0] };
    expect(await open(craft.crypto, key, items)).toMatchObject({ keyId: 'decryption@1' });
  });

  test('a revocation list stops a certificate, and an older list does not bring it back', async () => {
    const empty = await control.api.issueRevocationList();
    save('lab.crl', (await control.api.issueRevocationList({ revoke: [load('control.pem')] })).pem);
    await expect(
      run('verify -crl_check -CRLfile lab.crl -CAfile ca.pem control.pem'),
    ).rejects.toThrow('revoked');
    await craft.api.importKeys({ file: load('lab.crl') });
    expect((await checkSignature(craft.crypto, 'ipn:1.0', signature)).detail).toContain(
      'is revoked',
    );
    await expect(craft.api.importKeys({ file: file(empty.pem) })).rejects.toThrow(
      'a later revocation list',
    );
  });

  test('a certificate for TCPCL has the profile of RFC 9174, and cannot sign as an authority', async () => {
    const subject = { commonName: 'ipn:2.0', endpoints: ['ipn:2.0'], hosts: ['station.example'] };
    const issued = new X509Certificate(
      (await issue((await requestTlsCertificate(subject)).request)).pem,
    );
    expect(issued.keyUsage).toContain('1.3.6.1.5.5.7.3.35');
    expect(issued.checkHost('station.example')).toBeDefined();
    save('tls.pem', issued.toString());
    expect(await run('x509 -in tls.pem -noout -text')).toMatch(/CA:FALSE[^]*othername:.*ipn:2\.0/);
  });
});

describe('certificates that OpenSSL made', () => {
  const EC = '-newkey ec -pkeyopt ec_paramgen_curve:P-256';
  const AUTHORITY = 'basicConstraints=critical,CA:TRUE';
  const LEAF = 'subjectAltName=URI:ipn:7.1';

  async function certify(name, issuer, extensions, more = '') {
    const key = extensions.includes(LEAF) ? '-key leaf.key' : `${EC} -nodes -keyout ${name}.key`;
    save('extensions', extensions.join('\n'));
    await run(`req -new ${key} -subj /CN=${name} -out request`);
    const by = issuer ? `-CA ${issuer}.pem -CAkey ${issuer}.key` : `-signkey ${name}.key`;
    await run(`x509 -req -in request ${by} -days 90 -extfile extensions -out ${name}.pem${more}`);
  }

  async function judge(...chain) {
    const signer = memoryCrypto([
      await parseKeyFile(load('leaf.key', ...chain).contents, 'signer'),
    ]);
    return checkSignature(craft.crypto, 'ipn:7.0', await signatureOf(signer, {}));
  }

  beforeAll(async () => {
    await run('genrsa -out leaf.key 2048');
    await certify('root', '', [`${AUTHORITY},pathlen:1`]);
    await certify('middle', 'root', [AUTHORITY]);
    await certify('good', 'middle', [LEAF]);
    await craft.api.importKeys({ file: load('root.pem'), purposes: ['certify'] });
  });

  test('a chain through an intermediate authority counts', async () => {
    expect(await judge('good.pem', 'middle.pem')).toMatchObject({ ok: true });
    expect((await judge('good.pem')).detail).toContain('does not lead to a trust anchor');
  });

  test('a chain that breaks a rule of RFC 5280 does not count', async () => {
    await certify('plain', 'root', ['basicConstraints=CA:FALSE']);
    await certify('lower', 'middle', [AUTHORITY]);
    await certify('fenced', 'root', [AUTHORITY, 'nameConstraints=permitted;DNS:example']);
    for (const [issuers, extensions, more, detail] of [
      [['plain'], [], '', 'is not an authority'],
      [['lower', 'middle'], [], '', 'longer than it allows'],
      [['fenced'], [], '', 'unsupported extension 2.5.29.30'],
      [['root'], ['1.2.3.4=critical,ASN1:NULL'], '', 'unsupported extension 1.2.3.4'],
      [['root'], [], ' -sha1', 'weak or unknown'],
    ]) {
      await certify('bad', issuers[0], [LEAF, ...extensions], more);
      const answer = await judge('bad.pem', ...issuers.map((name) => `${name}.pem`));
      expect(answer).toMatchObject({ cause: 'untrusted', detail: expect.stringContaining(detail) });
    }
  });

  test('a revocation list from a stranger is refused', async () => {
    const { pem } = await craft.api
      .generateKey({ name: 'rogue', purpose: 'certify' })
      .then(() => craft.api.issueRevocationList());
    await expect(control.api.importKeys({ file: file(pem) })).rejects.toThrow(
      'not signed by an authority',
    );
  });

  test('revoking an anchor ends the certificates under it, also those that were imported', async () => {
    const { keys } = await craft.api.importKeys({
      file: load('middle.pem', 'good.pem'),
      name: 'seven',
    });
    expect(keys).toMatchObject([{ id: 'seven@1', owner: 'ipn:7.0' }]);
    expect(await judge('good.pem')).toMatchObject({ keyId: 'seven@1' });
    await craft.api.revokeKey({ key: 'root' });
    expect(await judge('good.pem', 'middle.pem')).toMatchObject({ cause: 'untrusted' });
  });
});
