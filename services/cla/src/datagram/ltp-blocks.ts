import { bundleLength, unlessMalformed } from '@caravan/bundle';
import type { Delivery } from '@caravan/ltp';
import { INLINE_PAYLOAD_BYTES } from '@caravan/platform';
import type { Answer } from '@caravan/tcpcl';
import type { Cla } from '../cla.js';
import { Assembly, inline } from '../inbound/assembly.js';
import type { Intake } from '../inbound/intake.js';

/** ION packs several bundles into a block. What does not parse goes on as one, to be refused. */
function bundlesIn(block: Uint8Array): Uint8Array[] {
  const bundles: Uint8Array[] = [];
  for (let rest = block; rest.length > 0;) {
    const length = unlessMalformed(() => bundleLength(rest)) ?? rest.length;
    bundles.push(rest.subarray(0, length));
    rest = rest.subarray(length);
  }
  return bundles;
}

/** Has every bundle of a block admitted, and only then lets the last report go. */
export function admitBlock(cla: Cla, intake: Intake, block: Delivery, answered: () => void): void {
  const bundles = bundlesIn(block.bytes);
  let left = bundles.length;
  let allTaken = true;
  const reply = {
    abandoned: block.abandoned,
    answer(answer: Answer): void {
      allTaken &&= answer === 'accepted';
      if (--left > 0) return;
      if (allTaken) block.stored();
      else block.refused();
      answered();
    },
  };
  for (const bytes of bundles) {
    if (bytes.length <= INLINE_PAYLOAD_BYTES) {
      intake.offer(inline(bytes), reply);
      continue;
    }
    const assembly = new Assembly(cla, { progressed: () => undefined });
    const reason = assembly.push(bytes);
    if (reason === undefined) {
      intake.offer(assembly.finish(), reply);
      continue;
    }
    assembly.discard();
    cla.context.tallies.add('link.refused', { link: 'ltp', reason });
    reply.answer('not-acceptable');
  }
}
