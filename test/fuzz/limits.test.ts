import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ByteWriter, CborWriter, MAX_BLOCKS, MAX_CUSTODY_FILLS } from '@caravan/bundle';
import { expect, test } from 'vitest';
import { CAPTURES, caravan, tempDir } from '../harness/index.js';

const MAX_HEAP_MB = 96;
const MAX_RESIDENT_MB = 250;
/** Far above what it takes, on any machine. It is there to catch work that grows without bound. */
const MAX_CPU_SECONDS = 20;

const folder = tempDir();
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const bytesFrom = (...parts) =>
  Buffer.concat(parts.flat().map((part) => (typeof part === 'string' ? hex(part) : part)));
const repeat = (count, text) => Buffer.alloc(count * hex(text).length, hex(text));

const BP6 = '06 10 0c 0201 0101 0000 0000 05 00 3c 00';
const BP6_RECORD = '06 12 0c 0201 0101 0000 0000 05 00 3c 00';
const BP7 = '9f 88 07 00 00 8202820201 8202820101 820100 820500 183c';
const DRAFT00 = '700c 00 020201 020101 00 01 00 3c 00';
const BP4 =
  '04 100000 1f 0000 0000 0000 0000 0000 0000 0000 0000 00000001 00000000 0000003c 02 6100';
const BP7_END = '85 01 01 00 00 40 ff';
const SDNV_2_50 = '8280808080808000';

const cborBlock = (type, number, data) =>
  new CborWriter().array(5).uint(type).uint(number).uint(0).uint(0).bytes(data).finish();
const sdnvBlock = (type, flags, data) =>
  new ByteWriter().byte(type).byte(flags).counted(data).finish();
const numbered = (count, block) => Array.from({ length: count }, (_, at) => block(at + 2));

/** Every reference cites a different string of about a thousand bytes. */
function manyReferences(blocks) {
  const fields = new ByteWriter()
    .raw(repeat(8, '00'))
    .raw(hex('05003c'))
    .counted(bytesFrom(repeat(1023, '61'), '00'));
  const block = new ByteWriter().raw(hex('c840')).sdnv(200);
  for (let offset = 0; offset < 400; offset++) block.sdnv(offset);
  const primary = new ByteWriter().raw(hex('0610')).counted(fields.finish()).finish();
  return bytesFrom(primary, Array(blocks).fill(block.byte(0).finish()), '010800');
}

const PAST_A_LIMIT = [
  [bytesFrom(BP6, '0108', SDNV_2_50), /needs 1125899906842624 bytes/],
  [bytesFrom(DRAFT00, '010008', SDNV_2_50), /needs 1125899906842624 bytes/],
  [bytesFrom(BP4, '0108', SDNV_2_50), /needs 1125899906842624 bytes/],
  [bytesFrom(BP7, '8501010000 5b0004000000000000'), /needs 1125899906842624 bytes/],
  [bytesFrom(BP7, '8501010000 5bffffffffffffffff'), /too large/],
  [bytesFrom('06', repeat(1e6, '80')), /longer than 16 bytes/],
  [bytesFrom(BP6, repeat(1e6, 'c80000')), /more than 1024 blocks/],
  [bytesFrom(DRAFT00, repeat(1e6, 'c8020000')), /more than 1024 blocks/],
  [bytesFrom(BP4, repeat(1e6, 'c80000')), /more than 1024 blocks/],
  [bytesFrom(BP7, repeat(1e6, '85 18c8 02 00 00 40')), /more than 1024 blocks/],
  [manyReferences(1000), /EID references .* more than 1024/],
  [bytesFrom('9f 88 07 00 00 8203', repeat(1e6, '81')), /nested more than 32 deep/],
  [bytesFrom('9f 88 07 00 00 8203 9b0004000000000000', repeat(1e6, '00')), /the data ends/],
  [bytesFrom('9f 88 07 00 00 8201 7a000f4240', repeat(1e6, '61')), /longer than 1023 bytes/],
];

/** These decode, and what is wrong is inside a block. */
const WARNED_OF = [
  [
    bytesFrom(
      BP7,
      numbered(1000, (number) => cborBlock(11, number, hex('8101 01 00 8202820101 8180'))),
      BP7_END,
    ),
    /the limit is 256/,
  ],
  [
    bytesFrom(
      BP7,
      numbered(MAX_BLOCKS - 1, (number) =>
        cborBlock(12, number, bytesFrom('9f', repeat(5000, '01'), 'ff')),
      ),
      BP7_END,
    ),
    /more than \d+ items/,
  ],
  [
    bytesFrom(
      BP7,
      cborBlock(11, 2, bytesFrom('8101 01 01 8202820101 818201', repeat(1e6, '81'))),
      BP7_END,
    ),
    /nested more than 32 deep/,
  ],
  [
    bytesFrom(
      BP6,
      numbered(1000, () => sdnvBlock(3, 0, hex('020100'))),
      '010800',
    ),
    /the limit is 256/,
  ],
  [
    bytesFrom(
      BP6,
      sdnvBlock(3, 0, new ByteWriter().raw(hex('0201')).counted(repeat(1e6, '0500')).finish()),
      '010800',
    ),
    /comes twice/,
  ],
  [
    bytesFrom(
      BP6_RECORD,
      sdnvBlock(1, 8, bytesFrom('4080', repeat(MAX_CUSTODY_FILLS * 10, '0201'))),
    ),
    /past the limit of 65536/,
  ],
];

function files(prefix, cases) {
  return cases.map(([bytes], index) => {
    writeFileSync(join(folder, prefix + index), bytes);
    return join(folder, prefix + index);
  });
}

/** Runs the command with a small heap, and holds it to the caps on memory and processor time. */
async function capped(args) {
  const usageFile = join(tempDir(), 'usage.json');
  const hook = `${usageFile}.mjs`;
  writeFileSync(
    hook,
    `import { writeFileSync } from 'node:fs';
     process.on('exit', () => writeFileSync(${JSON.stringify(usageFile)}, JSON.stringify(process.resourceUsage())));`,
  );
  const NODE_OPTIONS = `--max-old-space-size=${MAX_HEAP_MB} --import=${pathToFileURL(hook)}`;
  const result = await caravan(args, { env: { NODE_OPTIONS } });
  expect(result.status, result.stderr.slice(0, 1000)).toBeOneOf([0, 1, 2]);
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(readFileSync(usageFile, 'utf8'));
  expect(maxRSS / 1024).toBeLessThan(MAX_RESIDENT_MB);
  expect((userCPUTime + systemCPUTime) / 1e6).toBeLessThan(MAX_CPU_SECONDS);
  return result;
}

test('a bundle past a limit gets a clear refusal, under a cap on memory and time', async () => {
  const { status, stdout } = await capped(['inspect', '--json', ...files('past', PAST_A_LIMIT)]);
  const errors = stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line).error);
  expect(errors).toEqual(PAST_A_LIMIT.map(([, refusal]) => expect.stringMatching(refusal)));
  expect(status).toBe(2);
});

test('a block past a limit is named in a warning, under a cap on memory and time', async () => {
  const { stdout } = await capped(['inspect', '--json', ...files('warned', WARNED_OF)]);
  const warnings = stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.stringify(JSON.parse(line).warnings));
  expect(warnings).toEqual(WARNED_OF.map(([, warning]) => expect.stringMatching(warning)));
});

test('a thousand security blocks are refused before any is checked, under a cap on memory and time', async () => {
  for (const file of files('layers', [WARNED_OF[0], WARNED_OF[3]])) {
    const { status, stderr } = await capped([
      'verify',
      file,
      '--key',
      join(CAPTURES, 'dtn2/keys.jwks'),
    ]);
    expect([status, stderr]).toEqual([1, expect.stringContaining('security-limit')]);
  }
});

test('CMS that nests without end, or declares gigabytes, is refused under a cap on memory and time', async () => {
  const pib = (cms) => {
    const result = new ByteWriter().byte(5).counted(cms).finish();
    return sdnvBlock(3, 0, new ByteWriter().raw(hex('0201')).counted(result).finish());
  };
  const cases = [repeat(30_000, '3080'), hex('3084 7fffffff 0484 7ffffff0')].map((cms) => [
    bytesFrom(BP6, pib(cms), '010800'),
  ]);
  for (const file of files('cms', cases)) {
    const { status, stderr } = await capped([
      'verify',
      file,
      '--key',
      join(CAPTURES, 'dtn2/keys.jwks'),
    ]);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/\[pib-(invalid|malformed)\]/)]);
  }
});
