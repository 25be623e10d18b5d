import { bpsecOperations } from '@caravan/bpsec';
import { bspOperations, securityDestinations } from '@caravan/bsp';
import {
  type Bundle,
  decodeBundle,
  encodeToBytes,
  FORMAT_NAMES,
  unlessMalformed,
} from '@caravan/bundle';
import { describeBundle } from '@caravan/inspect';
import { verifyAll } from '../../../cli/src/verify/verdict.js';
import { mutateBundle } from '../mutate-bundle.js';
import { bytesOf, type Secured, securedSamples } from '../samples.js';
import type { Target } from '../target.js';

/** What relays and policy read from security blocks without a key. */
function survey(bundle: Bundle): void {
  describeBundle(bundle);
  if (bundle.format === 'bp7') return void bpsecOperations(bundle);
  bspOperations(bundle);
  securityDestinations(bundle);
}

/** Security blocks, and the CMS in them, under the keys that open them. No error may come out. */
export const SECURITY_TARGETS: readonly Target[] = FORMAT_NAMES.map((format) => {
  const byBytes = new Map<Buffer, Secured>();
  let current: Secured;
  return {
    name: `${format} security blocks`,
    runs: { bp6: 300, bp7: 600, 'bp7-draft00': 120, bp4: 200 }[format],
    async samples() {
      for (const sample of await securedSamples()) {
        if (sample.bundle.format === format) byBytes.set(bytesOf(sample.bundle), sample);
      }
      return [...byBytes.keys()];
    },
    mutate(input, random, samples) {
      current = byBytes.get(input)!;
      return mutateBundle(input, random, samples);
    },
    refusals: [],
    async run(input) {
      const bundle = unlessMalformed(() => decodeBundle(input));
      if (!bundle) return false;
      survey(bundle);
      const { outcome } = await verifyAll(bundle, current.dialect, current.crypto);
      if (outcome.ok) decodeBundle(encodeToBytes(outcome.bundle));
      return outcome.ok;
    },
  };
});
