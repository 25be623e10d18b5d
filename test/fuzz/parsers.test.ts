import { expect, test } from 'vitest';
import { fuzz, SCALE, type Target } from './target.js';
import { BUNDLE_TARGETS } from './targets/bundles.js';
import { FILE_TARGETS } from './targets/files.js';
import { LINK_TARGETS } from './targets/links.js';
import { PLAN_TARGETS } from './targets/plans.js';
import { SECURITY_TARGETS } from './targets/security.js';

const TARGETS: readonly Target[] = [
  ...BUNDLE_TARGETS,
  ...SECURITY_TARGETS,
  ...LINK_TARGETS,
  ...PLAN_TARGETS,
  ...FILE_TARGETS,
];

for (const target of TARGETS) {
  test(
    `only typed errors come out of mutated ${target.name}`,
    { timeout: 120_000 * SCALE },
    async () => {
      const { accepted, refused } = await fuzz(target);
      if (SCALE > 1) console.log(`${target.name}: ${accepted} accepted, ${refused} refused`);
      expect(Math.min(accepted, refused), 'mutations should reach both outcomes').toBeGreaterThan(
        0,
      );
    },
  );
}

test('the fuzzer finds a parser that believes a declared length', async () => {
  const careless: Target = {
    name: 'careless',
    runs: 1000 / SCALE,
    samples: () => [Buffer.of(2, 0, 0)],
    refusals: [],
    run: (input) => input.readUInt8(input[0] ?? 0),
  };
  await expect(fuzz(careless)).rejects.toThrow(/careless: RangeError.*\nRepeat with .*\nInput: /);
});
