// The quick part of the package's checks: the build, outside the checkout, with only the declared
// dependencies and no pkcs11js. `npm run test:package` packs and installs for real.
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findProgram } from '@caravan/platform';
import { beforeAll, expect, test } from 'vitest';
import { REPO_ROOT, tempDir } from '../harness/index.js';
import { run, succeed, useImportsAndFileCommands } from './consumer.js';

const manifest = JSON.parse(readFileSync(join(REPO_ROOT, 'package.json'), 'utf8'));
const project = tempDir();
const installed = join(project, 'node_modules', manifest.name);
const caravan = [process.execPath, join(installed, manifest.bin.caravan)];

beforeAll(() => {
  for (const path of ['package.json', ...manifest.files]) {
    cpSync(join(REPO_ROOT, path), join(installed, path), { recursive: true });
  }
  for (const name of Object.keys(manifest.dependencies)) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(REPO_ROOT, 'node_modules', name), link);
  }
});

test('the imports and the file commands work without pkcs11js', () =>
  useImportsAndFileCommands(project, caravan));

test.each(['up', 'demo'])('without pkcs11js, %s says how to get it', async (command) => {
  const { status, stderr } = await run(project, [...caravan, command]);
  expect([status, stderr]).toEqual([2, expect.stringMatching(/pkcs11js is missing.*To get it: /)]);
});

test('every export has declarations that need nothing but the dependencies', async () => {
  const script = join(REPO_ROOT, 'deploy/local/declarations.js');
  await succeed(REPO_ROOT, [process.execPath, script, join(installed, 'dist/types')]);
  const files = Object.values(manifest.exports).flatMap((one) =>
    one.types ? Object.values(one) : [],
  );
  expect(files).toContain('./dist/codecs.js');
  expect(files.filter((file) => !existsSync(join(installed, file)))).toEqual([]);
});

test('every package that the build has bundled is in the notices', async () => {
  const marks = await succeed(installed, ['grep', '-rhoE', '^// node_modules/\\S+', 'dist']);
  const names = [...marks.matchAll(/.*node_modules\/((?:@[^/]+\/)?[^/]+)/g)].map(
    ([, name]) => name,
  );
  const notices = readFileSync(join(installed, 'dist/THIRD-PARTY-NOTICES.txt'), 'utf8');
  expect(names).toContain('pino');
  expect([...new Set(names)].filter((name) => !notices.includes(`\n${name} `))).toEqual([]);
});

test.skipIf(!findProgram('systemd-analyze'))('systemd finds no fault in the unit', async () => {
  const unit = join(project, 'caravan.service');
  writeFileSync(unit, readFileSync(join(installed, 'deploy/systemd/caravan.service')));
  const { status, stderr } = await run(project, ['systemd-analyze', 'verify', unit]);
  expect([status, stderr.split('\n').filter((line) => line.includes('caravan'))]).toEqual([0, []]);
});
