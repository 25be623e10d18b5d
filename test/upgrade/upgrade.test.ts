// `npm run fixtures` runs this with CARAVAN_WRITE_FIXTURES=1, which keeps the backup that it makes,
// and the contracts, as the fixtures of the present version.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { caravan, REPO_ROOT, startNode, tempDir } from '../harness/index.js';
import { watch } from '../limits/rig.js';
import { check, fill, SETTINGS } from './contents.js';

const RELEASES = join(REPO_ROOT, 'test/fixtures/releases');
const { version } = JSON.parse(readFileSync(join(REPO_ROOT, 'package.json'), 'utf8'));

const buf = (...args: string[]) =>
  spawnSync(join(REPO_ROOT, 'node_modules/.bin/buf'), args, { cwd: REPO_ROOT, encoding: 'utf8' });

/** As docs/backup.md has it. */
function backUp(data: string): string {
  const archive = join(tempDir(), 'data.tar.gz');
  execFileSync('tar', ['-czf', archive, '-C', data, '--exclude=./run', '.']);
  return archive;
}

function restore(archive: string): string {
  const data = tempDir();
  execFileSync('tar', ['-xzf', archive, '-C', data, '--no-same-owner']);
  return data;
}

function keepAsFixtures(archive: string): void {
  const folder = join(RELEASES, version);
  mkdirSync(folder, { recursive: true });
  cpSync(archive, join(folder, 'data.tar.gz'));
  const image = buf('build', '--exclude-source-info', '-o', join(folder, 'contracts.binpb'));
  expect(image).toMatchObject({ status: 0 });
}

function digestsOf(folder: string, names: RegExp): string[] {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  const digest = (file) => createHash('sha256').update(readFileSync(join(folder, file)));
  return files.filter((file) => names.test(file)).map((file) => file + digest(file).digest('hex'));
}

describe('a backup', { timeout: 400_000 }, () => {
  let restored;

  test('restored to another folder has every bundle, key and setting', async () => {
    const original = await startNode({ settings: SETTINGS });
    await fill(original);
    await original.stop();
    const archive = backUp(original.data);
    rmSync(original.data, { recursive: true });

    restored = await startNode({ settings: SETTINGS, data: restore(archive) });
    await check(restored);
    if (process.env.CARAVAN_WRITE_FIXTURES) keepAsFixtures(archive);
  });

  test('whose store is from a newer version keeps the node from starting, and is left untouched', async () => {
    const view = await watch(restored);
    const { config } = await view.stream('store');
    await view.streams.update(config.name, { description: 'Caravan store, version 999' });
    await view.close();
    await restored.stop();
    const stored = () =>
      digestsOf(restored.data, /_(store|blobs|deletions)\/(meta\.inf|msgs\/.*blk)$/);
    const before = stored();

    const { status, stderr } = await caravan(['up', '--data', restored.data]);
    expect([status, stderr]).toEqual([2, expect.stringContaining('the store has version 999')]);
    expect(before.length).toBeGreaterThanOrEqual(6);
    expect(stored()).toEqual(before);
  });
});

describe.each(readdirSync(RELEASES))('what version %s left', { timeout: 400_000 }, (release) => {
  test('in its data folder is all there', async () => {
    const data = restore(join(RELEASES, release, 'data.tar.gz'));
    const node = await startNode({ settings: SETTINGS, data });
    await check(node);
    await node.kill();
  });

  test('in its contracts still holds, and a field that was renumbered would be noticed', () => {
    const against = ['--against', join(RELEASES, release, 'contracts.binpb')];
    expect(buf('breaking', ...against)).toMatchObject({ stdout: '', status: 0 });

    const changed = tempDir();
    for (const name of ['buf.yaml', 'proto']) {
      cpSync(join(REPO_ROOT, name), join(changed, name), { recursive: true });
    }
    const file = join(changed, 'proto/caravan/v1/store.proto');
    writeFileSync(file, readFileSync(file, 'utf8').replace(' = 1;', ' = 999;'));
    expect(buf('breaking', changed, ...against).stdout).toMatch(/field "1".* was deleted/);
  });
});
