import { createDecipheriv, createHash, createHmac, verify } from 'node:crypto';
import { addBabs, addPcb, addPib, canonicalForm, processBsp } from '@caravan/bsp';
import { decodeBundle, encodeToBytes, withPayload } from '@caravan/bundle';
import { cryptoFromFiles } from '@caravan/keys';
import { describe, expect, test } from 'vitest';
import {
  captureKeys,
  capturePath,
  hex,
  hexOf,
  jwkOf,
  privateKeyOf,
  sent,
  verifyAll,
} from './rig.js';

const crypto = await captureKeys('ibr-dtn');
const hmacKey = Buffer.from(jwkOf('ibr-dtn', 'hmac').k, 'base64url');
const hmac = (text) => createHmac('sha1', hmacKey).update(hex(text)).digest('hex');
const ascii = (text) => Buffer.from(text).toString('hex');
const u64 = (value) => value.toString(16).padStart(16, '0');
const same = (actual, expected) => expect(hexOf(actual)).toBe(hexOf(hex(expected)));
const eids = (...texts) =>
  texts.map((text) => text.length.toString(16).padStart(8, '0') + ascii(text)).join('');

describe('RFC 6257, worked out from its figures', () => {
  const primary = `06 8130 1e 0004 0008 000c 000c 05 06 07 12 ${ascii('dtn\0//b\0//a\0none\0\0')}`;

  test('the mutable form widens the fields, masks the flags and ends the current PIB at its result length', () => {
    const outer = '03 50 01 0008 06 02 11 03 0501aa';
    const inner = '03 00 0b 02 05 04 0c020002 03 0501bb';
    const bundle = decodeBundle(hex(`${primary} ${outer} c8 00 01 ff ${inner} 01 8808 02 6869`));
    same(
      canonicalForm(bundle, bundle.blocks[0]),
      `06 ${u64(0xb0)} 00000047 ${eids('dtn://b', 'dtn://a', 'dtn:none')} ${u64(5)} ${u64(6)} ${u64(7)}
       03 ${u64(0x50)} ${ascii('dtn://a')} ${u64(6)} ${u64(2)} ${u64(0x11)} ${u64(3)}
       03 ${u64(0)} ${u64(11)} ${u64(2)} ${u64(5)} ${u64(4)} 0c020002 ${u64(3)} 0501bb
       01 ${u64(0)} ${u64(2)} 6869`,
    );
  });

  test('a BAB pair wraps the bundle, and its MAC is taken with only the result data left out', async () => {
    const sealed = await sent(
      addBabs(decodeBundle(hex(`${primary} 01 08 02 6869`)), { keys: [{ key: {} }] }, crypto),
    );
    const form = `${primary} 02 00 03 01 02 01  01 00 02 6869  02 08 1a 01 03 01 16`;
    same(encodeToBytes(sealed), `${form} 05 14 ${hmac(form)}`);
  });
});

describe('a BAB for IBR-DTN', () => {
  const seal = (text, source) =>
    sent(
      addBabs(decodeBundle(hex(text)), { dialect: 'ibr-dtn', source, keys: [{ key: {} }] }, crypto),
    );
  const ending = '01 00 02 6869  02 18 1a 01 03 01 16';

  test('the dictionary loses what nothing cites any more', async () => {
    const sealed = await seal(
      `06 10 22 0008 000c 000c 000c 05 06 07 16 ${ascii('dtn\0old\0//b\0//a\0stale\0')} 01 08 02 6869`,
      'dtn://r',
    );
    const form = `06 10 1c 0004 0008 0008 0008 05 06 07 10 ${ascii('dtn\0//b\0//a\0//r\0')} 02 50 01 000c 03 01 12 01 ${ending}`;
    same(encodeToBytes(sealed), `${form} 05 14 ${hmac(form)}`);
  });

  test('an ipn forwarder leaves the bundle compressed', async () => {
    const primary = '06 10 0c 0201 0101 0000 0000 05 06 07 00';
    const form = `${primary} 02 50 01 0700 03 01 12 01 ${ending}`;
    same(
      encodeToBytes(await seal(`${primary} 01 08 02 6869`, 'ipn:7.0')),
      `${form} 05 14 ${hmac(form)}`,
    );
  });
});

describe('bp7-draft00, worked out from its figures', () => {
  const primary = '700e 10 020201 020101 00 05 06 07 02 0103';

  test('security source and destination stand inline, and the form covers inventory and block numbers', () => {
    const bundle = decodeBundle(
      hex(`${primary} 03 09 40 0c 02 19 020700 020800 03 0501aa  01 00 08 02 6869`),
    );
    same(
      canonicalForm(bundle, bundle.blocks[0]),
      `07 ${u64(0x10)} 00000051 ${eids('ipn:2.1', 'ipn:1.1', 'dtn:none')} ${u64(5)} ${u64(6)} ${u64(7)} ${u64(2)} 0103
       03 ${u64(9)} ${u64(0)} ${u64(12)} ${u64(2)} ${u64(0x19)} 020700 020800 ${u64(3)}
       01 ${u64(0)} ${u64(0)} ${u64(2)} 6869`,
    );
  });

  test('each block of a BAB pair has a number of its own', async () => {
    const request = { source: 'ipn:7.0', keys: [{ key: {} }] };
    const sealed = await sent(
      addBabs(decodeBundle(hex(`${primary} 01 00 08 02 6869`)), request, crypto),
    );
    const form = `${primary} 02 02 00 06 01 12 020700 01  01 00 00 02 6869  02 03 08 1a 01 03 01 16`;
    same(encodeToBytes(sealed), `${form} 05 14 ${hmac(form)}`);
  });
});

describe('bp4, worked out from the figures of draft 01', () => {
  const primary = `04 10 01 00 2e 0000 0004 0000 0008 0000 000c 0000 000c 00000005 00000006 00000007 11 ${ascii('dtn\0//b\0//a\0none\0')}`;
  const original = decodeBundle(hex(`${primary} 01 08 02 6869`));
  const sign = (bundle) => sent(addPib(bundle, { key: { name: 'alpha' } }, crypto));

  test('a BAH names its forwarder, and its ciphersuite ID carries the flags', async () => {
    const sealed = await sent(addBabs(original, { keys: [{ key: {}, keyName: 'k' }] }, crypto));
    const form = `${primary} 02 00 0d b001 01 016b 07${ascii('dtn://a')}  01 00 02 6869  02 08 18 1801 01 14`;
    same(encodeToBytes(sealed), `${form} ${hmac(form)}`);
  });

  test('a PSH is a bare RSA signature of the mutable form', async () => {
    const { data } = (await sign(original)).blocks[0];
    const form = `04 100100 00000036 ${eids('dtn://b', 'dtn://a', 'dtn:none')} 00000005 00000006 00000007
                  03 00 8204 0802 8200  01 00 02 6869`;
    same(data.subarray(0, 4), '0802 8200');
    expect(verify('sha256', hex(form), privateKeyOf('ibr-dtn', 'alpha'), data.subarray(4))).toBe(
      true,
    );
  });

  test('a CH encrypts the payload and each PSH under a key derived from its number and type', async () => {
    const bek = Buffer.alloc(16, 7);
    const fixed = await cryptoFromFiles([capturePath('ibr-dtn', 'keys.jwks')], {
      random: (length) => Buffer.alloc(length, 7),
    });
    const signed = await sign(original);
    const secured = await sent(addPcb(signed, { recipients: [{ key: { name: 'bravo' } }] }, fixed));
    const [first, replacing, payload] = secured.blocks.map(({ data }) => data);
    const iv = first.subarray(4, 20);
    const open = (info, ciphertext) => {
      const key = createHash('sha256')
        .update(bek)
        .update(iv)
        .update(hex(info))
        .digest()
        .subarray(0, 16);
      const cipher = createDecipheriv('aes-128-cbc', key, iv);
      return [cipher.update(ciphertext), cipher.final()];
    };
    same([first.subarray(0, 4), replacing.subarray(0, 5)], '3803 01 10  1803 01 8210');
    same(open('04 01', payload), '6869');
    same(open('03 03 01', replacing.subarray(5)), `03 00 8204 ${hexOf(signed.blocks[0].data)}`);
    expect((await verifyAll(secured, undefined, crypto)).outcome.ok).toBe(true);
  });

  test('a padding failure looks like a wrong key', async () => {
    const secured = await sent(
      addPcb(original, { recipients: [{ key: { name: 'bravo' } }] }, crypto),
    );
    const as = (name) => ({ decide: () => ({ role: 'acceptor', key: { name } }) });
    const { reason, detail } = await processBsp(
      withPayload(secured, Buffer.alloc(15)),
      as('bravo'),
      crypto,
    );
    const answers = await Promise.all(
      ['alpha', 'gate'].map((name) => processBsp(secured, as(name), crypto)),
    );
    // CBC has no tag, so one wrong key in 256 gives valid padding.
    expect(answers).toContainEqual(expect.objectContaining({ reason, detail }));
    expect(reason).toBe('pcb-invalid');
  });
});
