import { randomBytes } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { freePort, startNode, tempDir } from '../harness/index.js';

it('two nodes on one machine share no state, and each outlives the other', async () => {
  const key = join(tempDir(), 'shared.jwk');
  writeFileSync(key, JSON.stringify({ kty: 'oct', k: randomBytes(32).toString('base64url') }));
  const urls = [`tcpcl://127.0.0.1:${await freePort()}`, `tcpcl://127.0.0.1:${await freePort()}`];
  const scratch = tempDir();
  const start = (own: number, other: number) =>
    startNode({
      args: [
        ...['--id', `ipn:${own}.0`, '--listen', urls[own - 1]],
        ...['--peer', `ipn:${other}.0=${urls[other - 1]}`, '--peer-key', `ipn:${other}.0=${key}`],
      ],
      env: { TMPDIR: scratch },
    });
  const [one, two] = await Promise.all([start(1, 2), start(2, 1)]);

  const payload = randomBytes(700_000);
  expect(await one.cli(['send', '--to', 'ipn:2.1'], { input: payload })).toMatchObject({ status: 0 });
  expect(payload.equals((await two.cli(['recv', 'ipn:2.1', '--count', '1'])).bytes)).toBe(true);

  await one.kill();
  await two.cli(['send', '--to', 'ipn:2.1'], { input: 'alone' });
  expect((await two.cli(['recv', 'ipn:2.1', '--count', '1'])).stdout).toBe('alone');
  expect(readdirSync(scratch)).toEqual([]);
  expect((await two.stop()).status).toBe(0);
});
