import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { caravan, tempDir } from '../harness/index.js';

const PLAN = `@ 2030/01/01-00:00:00
a contact +0 +100 1 2 1000
a contact +50 +100 2 4 500
a contact +0 +100 1 3 1000
a contact +80 +200 3 4 1000
a range +0 +200 1 2 1
a range +0 +200 4 2 2
a range +0 +200 1 3 1
a range +0 +200 3 4 1
`;

function route(flags: string, plan = PLAN) {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'plan.rc'), plan);
  return caravan(['route', '--plan', 'plan.rc', ...flags.split(' ')], { cwd });
}

test('a route is explained hop by hop, and compared with the other next hops', async () => {
  const { stdout, status } = await route('--from 1 --to 4 --size 1000');
  expect(status).toBe(0);
  expect(stdout).toContain('in 2 hops, arriving at 2030-01-01T00:00:54Z, 54 s from time zero');
  expect(stdout).toMatch(/2 +ipn:2.0 +ipn:4.0 .* 500 B\/s +48.0 s +2030-01-01T00:00:50Z +2.0 s/);
  expect(stdout).toContain('through ipn:3.0 arrives 28.0 s later');
});

test('--at takes seconds or a date, and --via a node to pass', async () => {
  const answers = await Promise.all(
    ['--at 60', '--at 2030-01-01T00:01:00Z', '--via 3'].map((flag) =>
      route(`--from ipn:1.0 --to ipn:4.7 --json ${flag}`),
    ),
  );
  expect(answers.map(({ stdout }) => JSON.parse(stdout))).toMatchObject([
    { arrival: 63, hops: 2 },
    { arrival: 63, hops: 2 },
    { arrival: 81, nextHop: 'ipn:3.0' },
  ]);
});

test('no route is exit status 1 with the cause, and a mistake is 2 with its line', async () => {
  const [late, wrong] = await Promise.all([
    route('--from 1 --to 4 --lifetime 51'),
    route('--from 1 --to 4', `${PLAN}a range +0 1 2 3\n`),
  ]);
  expect(late).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('would expire'),
  });
  expect(wrong).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining('plan.rc:10: there are too few'),
  });
});
