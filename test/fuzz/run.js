// `npm run fuzz`: the fuzzing tests with a new seed and thirty times as many inputs.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';

const env = {
  CARAVAN_FUZZ_SEED: `${randomInt(1, 2 ** 31)}`,
  CARAVAN_FUZZ_SCALE: '30',
  ...process.env,
};
for (const name of ['CARAVAN_FUZZ_SEED', 'CARAVAN_FUZZ_SCALE']) {
  if (/^[1-9]\d*$/.test(env[name])) continue;
  console.error(`${name} is ${JSON.stringify(env[name])}; give a whole number from 1`);
  process.exit(2);
}
console.error(`Fuzzing with seed ${env.CARAVAN_FUZZ_SEED} at scale ${env.CARAVAN_FUZZ_SCALE}`);
const args = ['run', '--reporter=verbose', 'test/fuzz', ...process.argv.slice(2)];
process.exit(spawnSync('vitest', args, { env, stdio: 'inherit' }).status ?? 1);
