import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ByteWriter } from '@caravan/bundle';
import { expect, test } from 'vitest';
import { CAPTURES, caravan, tempDir } from '../harness/index.js';
import { BP6, bytesFrom, hex, PAST_A_LIMIT, repeat, sdnvBlock, WARNED_OF } from './past-a-limit.js';

const MAX_HEAP_MB = 96;
const MAX_RESIDENT_MB = 250;
/** Far above what it takes, on any machine. It is there to catch work that grows without bound. */
const MAX_CPU_SECONDS = 20;

const folder = tempDir();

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
