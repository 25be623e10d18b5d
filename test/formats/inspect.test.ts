import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createBundle,
  decodeBundle,
  encodeToBytes,
  FORMAT_NAMES,
  withPrimary,
} from '@caravan/bundle';
import { expect, test } from 'vitest';
import { CAPTURES, caravan, tempDir } from '../harness/index.js';

const folder = tempDir();
const capture = (producer, name) => join(CAPTURES, producer, 'bundles', name);
const linesOf = ({ stdout }) =>
  stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
const ION = capture('ion', 'tcp-ab-active-01-data.bpv7');

function file(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const made = (format, payload = 'hello') =>
  createBundle({
    format,
    source: 'ipn:1.1',
    destination: 'dtn://b/in',
    createdAtMs: Date.UTC(2026, 0),
    sequence: 0,
    lifetimeMs: 1000,
    payload: Buffer.from(payload),
  });

test('inspect --json gives every capture a line with the endpoints and blocks of its manifest', async () => {
  const entries = readdirSync(CAPTURES, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .flatMap(({ name }) => {
      const manifest = JSON.parse(readFileSync(join(CAPTURES, name, 'manifest.json'), 'utf8'));
      return (manifest.samples ?? manifest)
        .filter((entry) => entry.file.startsWith('bundles/'))
        .map((entry) => ({ ...entry, file: join(CAPTURES, name, entry.file) }));
    });
  const result = await caravan(['inspect', '--json', ...entries.map((entry) => entry.file)]);
  expect(result.status).toBe(0);
  expect(linesOf(result)).toMatchObject(
    entries.map(({ file, bpVersion = 6, source, destination, blocks }) => ({
      file,
      format: `bp${bpVersion}`,
      source,
      destination,
      blocks: blocks.map(({ type }) => ({ type })),
    })),
  );
});

test('inspect tells the four formats apart, and keeps numbers above 2^53 exact', async () => {
  const bundles = FORMAT_NAMES.map((format) => made(format));
  bundles[0] = withPrimary(bundles[0], { sequence: 2n ** 64n - 1n, creationTime: 2n ** 64n - 1n });
  const files = bundles.map((bundle) => file(bundle.format, encodeToBytes(bundle)));
  const lines = linesOf(await caravan(['inspect', '--json', ...files]));
  expect(lines.map(({ format }) => format)).toEqual(FORMAT_NAMES);
  expect(lines[0].sequence).toBe('18446744073709551615');
});

test('inspect reads hexadecimal text as people and tools write it, and standard input', async () => {
  const bytes = readFileSync(ION);
  const pairs = bytes.toString('hex').match(/../g);
  const rows = (row) =>
    Array.from({ length: Math.ceil(bytes.length / 16) }, (_, at) =>
      row((at * 16).toString(16), pairs.slice(at * 16, at * 16 + 16)),
    ).join('\n');
  const texts = [
    `${pairs.join('')}\n`,
    `\ufeff${rows((_, row) => row.join(' ').toUpperCase()).replaceAll('\n', '\r\n')}`,
    Buffer.from(`\ufeff0x${pairs.join('')}\r\n`, 'utf16le'),
    `# from the log\n{ ${pairs.map((pair) => `0x${pair.replace(/^0/, '')}`).join(', ')} }; // end`,
    `h'${pairs.join('')}'`,
    pairs.join(':'),
    rows(
      (at, row) =>
        `${at.padStart(8, '0')}: ${row
          .join('')
          .match(/.{1,4}/g)
          .join(' ')
          .padEnd(39)}  cafe #....`,
    ),
    rows(
      (at, row) =>
        `${at.padStart(8, '0')}  ${row.slice(0, 8).join(' ')}  ${row.slice(8).join(' ')}  |cafe|`,
    ),
    rows((at, row) => `${at.padStart(4, '0')}   ${row.join(' ')}   cafe....`),
  ];
  const files = [ION, '-', ...texts.map((text, index) => file(`hex${index}`, text))];
  const result = await caravan(['inspect', '--json', ...files], { input: bytes });
  const [plain, ...others] = linesOf(result).map((line) => ({ ...line, file: '' }));
  expect(others).toEqual(Array(texts.length + 1).fill(plain));
});

test('inspect names the byte offset and the field of a broken file, and goes on to the next', async () => {
  const flipped = readFileSync(ION);
  flipped[12] ^= 1;
  const files = [
    file('cut', readFileSync(ION).subarray(0, 100)),
    file('flipped', flipped),
    file('typo', '9f89\n07zz'),
    file('empty', ''),
    join(CAPTURES, 'hdtn/streams/v6-acs-hop1-passive.tcpclv4'),
    join(folder, 'absent'),
    ION,
  ];
  const result = await caravan(['inspect', '--json', ...files]);
  expect(result.status).toBe(2);
  expect(linesOf(result)).toMatchObject([
    { offset: 77, field: 'payload block, data' },
    { offset: 37, field: 'primary block, CRC' },
    { error: expect.stringMatching(/typo:2: "z" is not a hexadecimal digit/) },
    { error: expect.stringMatching(/empty: empty/) },
    { error: expect.stringMatching(/TCPCL session/) },
    { error: expect.stringMatching(/no such file/) },
    { format: 'bp7' },
  ]);
  expect(result.stderr).toContain(
    'payload block, data at byte 77: needs 65 bytes, but only 23 are left',
  );
});

test('inspect shows security blocks, administrative records and broken rules in its tree', async () => {
  const { status, stdout } = await caravan([
    'inspect',
    '--dialect=ibr-dtn',
    capture('hdtn', 'both-hop1-active-01-secured.bpv7'),
    capture('dtn2', 'bab-pcb-over-pib-esb.bundle'),
    capture('ibr-dtn', 'custody-signal-for-custody-ipn.bundle'),
    capture('ion', 'tcp-bc-active-11-status-deleted.bpv7'),
    capture('ion', 'tcp-bc-active-03-fragment.bpv7'),
  ]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/suite +BCB-AES-GCM/);
  expect(stdout).toMatch(/suite +PCB-RSA-AES128/);
  expect(stdout.match(/payload {2}type 1, .*encrypted/g)).toHaveLength(2);
  expect(stdout).toMatch(/custody +accepted/);
  expect(stdout).toMatch(/reason +(lifetime-expired|no-route)/);
  expect(stdout).toMatch(/warning: .*\[block-number-zero\]/);
});

test("a peer's text cannot steer the terminal", async () => {
  const bundle = withPrimary(made('bp7', 'a\u202eb\nc'), {
    source: 'dtn://a/\x1b[2J\x9b\nwarning',
  });
  const input = encodeToBytes(bundle);
  const [tree, json] = await Promise.all([
    caravan(['inspect'], { input }),
    caravan(['inspect', '--json'], { input }),
  ]);
  expect(tree.stdout).toContain(String.raw`dtn://a/\u001b[2J\u009b\u000awarning`);
  expect((tree.stdout + json.stdout).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
  expect(linesOf(json)[0].source).toBe(decodeBundle(input).primary.source);
});
