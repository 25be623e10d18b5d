import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { nodeRecordFile } from '@caravan/platform';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { awaitLaunch, connect, hasNode } from '../src/connect.js';

const before = process.cwd();
let folder;
beforeEach(() => process.chdir((folder = mkdtempSync(join(tmpdir(), 'caravan-find-')))));
afterEach(() => {
  vi.restoreAllMocks();
  process.chdir(before);
  rmSync(folder, { recursive: true });
});

function writeRecord(state: string, pid: number): void {
  const file = nodeRecordFile('caravan-data');
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, JSON.stringify({ state, pid }));
}

test('a node that was killed in the default folder is not taken for a running one', () => {
  writeRecord('running', process.pid);
  expect(hasNode({})).toBe(true);
  writeRecord('running', spawnSync('true').pid);
  expect(hasNode({})).toBe(false);
});

test('a command that was told to wait outlasts a node that is slow to show itself', async () => {
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const done = vi.fn();
  const waiting = awaitLaunch({}, 120_000).then(done);
  now.mockReturnValue(60_000);
  await vi.waitFor(
    () => expect(stderr).toHaveBeenCalledWith(expect.stringMatching(/waiting, since no node/)),
    30_000,
  );
  expect(done).not.toHaveBeenCalled();
  writeRecord('starting', process.pid);
  await waiting;
});

test('--api with a port that cannot exist is bad usage, and not an outage', async () => {
  await expect(connect({ api: '127.0.0.1:99999' })).rejects.toMatchObject({
    name: 'UsageError',
    message: expect.stringMatching(/^--api .*HOST:PORT/),
  });
});
