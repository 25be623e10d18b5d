import { execFileSync } from 'node:child_process';
import { createDecipheriv, createHash, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { addEsb, addPcb, addPib, canonicalForm } from '@caravan/bsp';
import { ByteReader, ByteWriter, payloadOf, replaceBlock, withData } from '@caravan/bundle';
import { cryptoFromFiles } from '@caravan/keys';
import { findProgram } from '@caravan/platform';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../harness/index.js';
import { captureKeys, hexOf, jwkOf, plain, privateKeyOf, sent, textOf, verifyAll } from './rig.js';

const OPENSSL = findProgram('openssl');
if (!OPENSSL) console.warn('openssl is not installed, so CMS is not checked against it');

/** The items of a security block that has no correlator, by type. */
function itemsOf({ data }) {
  const reader = new ByteReader(data);
  reader.skip(2, 'ciphersuite');
  const items = {};
  while (reader.remaining > 0) {
    const end = reader.sdnv('length') + reader.position;
    while (reader.position < end)
      items[reader.byte('type')] = reader.take(reader.sdnv('length'), 'item');
  }
  return items;
}

function gcm(key, { 7: salt, 1: iv }, ciphertext, tag) {
  const cipher = createDecipheriv('aes-128-gcm', key, Buffer.concat([salt, iv])).setAuthTag(tag);
  return Buffer.concat([cipher.update(ciphertext), cipher.final()]);
}

describe.skipIf(!OPENSSL)('openssl cms', async () => {
  const crypto = await captureKeys('dtn2');
  const dir = tempDir();
  const file = (name, content) => (writeFileSync(join(dir, name), content), join(dir, name));
  const openssl = (line, input?) =>
    execFileSync(OPENSSL, line.split(' '), { input, cwd: dir, stdio: 'pipe' });
  for (const kid of ['alpha.sig', 'bravo.enc']) {
    file(
      `${kid}.crt`,
      new X509Certificate(Buffer.from(jwkOf('dtn2', kid).x5c[0], 'base64')).toString(),
    );
    file(`${kid}.key`, privateKeyOf('dtn2', kid).export({ type: 'pkcs8', format: 'pem' }));
  }
  const unwrap = (envelope) =>
    openssl('cms -decrypt -binary -inform DER -recip bravo.enc.crt -inkey bravo.enc.key', envelope);
  const recipient = { key: { name: 'bravo.enc' } };
  const digestOf = (bundle) =>
    createHash('sha256')
      .update(Buffer.concat(canonicalForm(bundle, bundle.blocks[0])))
      .digest();

  test('openssl verifies our PIB, whose content is the digest of the mutable form', async () => {
    const signed = await sent(addPib(plain(), { key: { name: 'alpha.sig' } }, crypto));
    const content = openssl(
      'cms -verify -binary -inform DER -noverify -certfile alpha.sig.crt',
      itemsOf(signed.blocks[0])[5],
    );
    expect(hexOf(content)).toBe(hexOf(digestOf(signed)));
  });

  test.each(['rfc', 'dtn2'])(
    'openssl opens the key information of our PCB in the %s dialect',
    async (dialect) => {
      const secured = await sent(addPcb(plain(), { dialect, recipients: [recipient] }, crypto));
      const items = itemsOf(secured.blocks[0]);
      expect(gcm(unwrap(items[3]), items, payloadOf(secured), items[8]).toString()).toBe('hello');
    },
  );

  test('openssl opens the key information of our ESB', async () => {
    const secured = await sent(
      addEsb(plain('bp6', 'hello', [{ type: 200, data: Buffer.of(0xab) }]), { recipient }, crypto),
    );
    const items = itemsOf(secured.blocks[0]);
    expect(
      hexOf(gcm(unwrap(items[3]), items, items[10].subarray(0, -16), items[10].subarray(-16))),
    ).toBe('c80001ab');
  });

  test('a PIB that openssl signed verifies', async () => {
    const sign = (digest) =>
      openssl(
        'cms -sign -binary -nodetach -noattr -md sha256 -outform DER -signer alpha.sig.crt -inkey alpha.sig.key',
        digest,
      );
    const ours = await sent(addPib(plain(), { key: { name: 'alpha.sig' } }, crypto));
    const withSignature = (signature) => {
      const result = new ByteWriter().byte(5).counted(signature).finish();
      return replaceBlock(
        ours,
        ours.blocks[0],
        withData(ours.blocks[0], new ByteWriter().byte(2).byte(1).counted(result).finish()),
      );
    };
    const theirs = withSignature(sign(digestOf(withSignature(sign(Buffer.alloc(32))))));
    expect((await verifyAll(theirs, 'rfc', crypto)).outcome.ok).toBe(true);
  });

  test('a PCB whose key openssl enveloped decrypts', async () => {
    const ours = await sent(addPcb(plain(), { recipients: [recipient] }, crypto));
    const items = itemsOf(ours.blocks[0]);
    const envelope = openssl(
      'cms -encrypt -binary -aes256 -stream -outform DER bravo.enc.crt',
      unwrap(items[3]),
    );
    const parameters = new ByteWriter()
      .byte(3)
      .counted(envelope)
      .byte(7)
      .counted(items[7])
      .byte(1)
      .counted(items[1])
      .finish();
    const data = new ByteWriter()
      .byte(3)
      .byte(5)
      .counted(parameters)
      .counted(Buffer.of(8, 16, ...items[8]))
      .finish();
    const { outcome } = await verifyAll(
      replaceBlock(ours, ours.blocks[0], withData(ours.blocks[0], data)),
      'rfc',
      crypto,
    );
    expect(textOf(await sent(outcome))).toBe('hello');
  });

  test('a PIB counts only if the certificate names its security source', async () => {
    openssl(
      'req -x509 -key alpha.sig.key -subj /CN=gate -addext subjectAltName=URI:dtn://gate -out gate.crt',
    );
    const gate = await cryptoFromFiles([join(dir, 'alpha.sig.key'), join(dir, 'gate.crt')]);
    const outcomeAs = async (source) =>
      (await verifyAll(await sent(addPib(plain(), { source, key: {} }, gate)), 'rfc', gate))
        .outcome;
    expect((await outcomeAs('dtn://gate')).ok).toBe(true);
    expect((await outcomeAs('dtn://alpha')).ok).toBe(false);
  });
});
