import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { DocumentError } from '@caravan/documents';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { memoryCrypto, parseKeyFile } from '../src/index.js';

const SET = readFileSync(
  new URL('../../../test/fixtures/captures/dtn2/keys.jwks', import.meta.url),
  'utf8',
);
const [JWK] = JSON.parse(SET).keys;
const PRIVATE = createPrivateKey({ key: JWK, format: 'jwk' });
const PUBLIC = createPublicKey(PRIVATE);
const CERTIFICATE = `-----BEGIN CERTIFICATE-----\n${JWK.x5c[0]}\n-----END CERTIFICATE-----\n`;
const HEX = '000102030405060708090a0b0c0d0eff';
const SEEDED = { seed: 6257, numRuns: 300 };

const parse = (contents, format?) => parseKeyFile(Buffer.from(contents), 'k', format);
const only = async (contents, format?) => {
  const { entries } = await parse(contents, format);
  expect(entries).toHaveLength(1);
  return entries[0];
};

const SAVED_AS = {
  'plain text': (text) => text,
  'CRLF with a byte-order mark': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}\r\n`,
  'UTF-16': (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}\n`, 'utf16le').swap16(),
  'indented text': (text) => `\n${text.replace(/^/gm, '  ')}\n\n`,
};

describe.each(Object.entries(SAVED_AS))('a key file saved as %s', (_, save) => {
  test.each([
    ['hex', HEX],
    ['hex with 0x', `0x${HEX.toUpperCase()}`],
    ['hex with colons', HEX.replace(/..(?!$)/g, '$&:')],
    [
      'a JWK',
      JSON.stringify({ kty: 'oct', k: Buffer.from(HEX, 'hex').toString('base64url') }, null, 1),
    ],
  ])('gives the same secret from %s', async (_, text) => {
    expect(Buffer.from((await only(save(text))).bytes).toString('hex')).toBe(HEX);
  });

  test('gives the same secret from a line of text', async () => {
    expect(String((await only(save('correct horse'))).bytes)).toBe('correct horse');
  });

  test('joins a PEM key to its certificate', async () => {
    const entry = await only(
      save(`Bag Attributes\n${CERTIFICATE}${PRIVATE.export({ type: 'pkcs1', format: 'pem' })}`),
    );
    expect([entry.privateKey.equals(PRIVATE), entry.certificates.length]).toEqual([true, 1]);
  });
});

test.each([
  [PRIVATE, 'pkcs8'],
  [PRIVATE, 'pkcs1'],
  [PUBLIC, 'spki'],
  [PUBLIC, 'pkcs1'],
])('an RSA key is read from DER and PEM in each of its forms (%#)', async (key, type) => {
  for (const format of ['der', 'pem']) {
    const { publicKey, privateKey } = await only(key.export({ type, format }));
    expect([publicKey.equals(PUBLIC), privateKey !== undefined]).toEqual([true, key === PRIVATE]);
  }
});

test('a JWK Set gives its names and certificates, and a JWK its purpose', async () => {
  const { entries } = await parse(SET);
  expect(entries.map(({ name, certificates }) => [name, certificates?.length])).toEqual([
    ...['alpha.enc', 'alpha.sig', 'bravo.enc', 'bravo.sig'].map((name) => [name, 1]),
    ['hmac', undefined],
  ]);
  const crypto = memoryCrypto([
    await parse('{"kty":"oct","alg":"A128KW","k":"AAECAwQFBgcICQoLDA0O_w"}'),
  ]);
  expect(await crypto.mac({ key: {}, hash: 'sha1', message: [] })).toMatchObject({
    cause: 'no-key',
  });
});

test('random bytes are a raw secret whatever they start with, and any bytes are on request', async () => {
  const start = fc.constantFrom([], [0x30, 0x82], [0x7b], [0xff, 0xfe], [0x41, 0]);
  const rest = fc.uint8Array({ minLength: 14, maxLength: 60 });
  await fc.assert(
    fc.asyncProperty(start, rest, async (first, others) => {
      const bytes = Buffer.from([...first, 0x81, 0x01, ...others]);
      expect((await only(bytes)).bytes).toEqual(bytes);
    }),
    SEEDED,
  );
  expect(String((await only(`${HEX}\n`, 'raw')).bytes)).toBe(`${HEX}\n`);
});

const locked = { cipher: 'aes-128-cbc', passphrase: 'secret' };

test.each([
  ['', 'the file is empty'],
  [`${HEX}f`, 'odd number of hexadecimal digits (33)'],
  [HEX.replace('0', 'O'), 'not all of it is hexadecimal'],
  ['// clé\n{"kty": "oct", "k": "TOPSECRET"}', 'not valid JSON'],
  [`0x${HEX}zz`, 'not all of it is hexadecimal'],
  ['{\n"kty": "oct",\n"k": "TOPSECRET",\n}', 'k:4: this is not valid JSON'],
  ['{"kty": "oct", "k": TOPSECRET}', 'not valid JSON'],
  ['{"kty": "oct"}', 'it has no "k"'],
  ['{"kty": "oct", "k": "TOPSECRET!"}', '"k" is not in base64url'],
  ['{"keys": [{"kty": "EC"}]}', 'no key of type'],
  [JSON.stringify({ ...JSON.parse(SET).keys[1], x5c: JWK.x5c }), 'is for another key'],
  [CERTIFICATE.slice(0, 300), 'cut short'],
  [PRIVATE.export({ type: 'pkcs8', format: 'pem', ...locked }), 'under a passphrase'],
  [PRIVATE.export({ type: 'pkcs1', format: 'pem', ...locked }), 'under a passphrase'],
  [PRIVATE.export({ type: 'pkcs8', format: 'der' }).subarray(0, 300), 'not a whole key'],
  [
    '{"keys": [{"kty": "OCT", "k": "TOPSECRET"}, {"kty": "oct", "k": "AAAA"}]}',
    'key 1 needs "kty": "oct"',
  ],
  ['```json\n{"kty": "oct", "k": "TOPSECRET"}\n```', 'remove the ``` lines'],
  [`\u200b${HEX}`, 'characters beyond ASCII'],
  ['TOPSECRET für die Station\r\n', 'characters beyond ASCII'],
  [Buffer.from('TOPSECRET für die Station\r\n', 'latin1'), 'characters beyond ASCII'],
  [Buffer.from('\ufeffсекрет станции\r\n', 'utf16le'), 'characters beyond ASCII'],
  ['id: ipn:1.0\ndata: TOPSECRET\n', 'this is not a key'],
])(
  'a broken key file is refused with its cause, and is never quoted (%#)',
  async (contents, cause) => {
    const error = await parse(contents).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(DocumentError);
    expect(error.message).toContain(cause);
    expect(error.message).not.toContain('TOPSECRET');
  },
);

test('a key of a type that no ciphersuite takes is named', async () => {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const file = await parse(privateKey.export({ type: 'pkcs8', format: 'pem' }));
  expect(() => memoryCrypto([file])).toThrow('k: the ciphersuites take RSA keys');
});

test('a damaged key file gives a key or a DocumentError, and nothing else', async () => {
  const samples = [JSON.stringify(JWK), CERTIFICATE, Buffer.from(JWK.x5c[0], 'base64')];
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...samples),
      fc.nat(),
      fc.nat(255),
      async (sample, at, byte) => {
        const bytes = Buffer.from(sample);
        bytes[at % bytes.length] = byte;
        await parse(bytes).catch((error) => expect(error).toBeInstanceOf(DocumentError));
      },
    ),
    SEEDED,
  );
});
