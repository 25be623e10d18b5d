import { processBpsec } from '@caravan/bpsec';
import { authenticateHop, processBsp, withoutBabs } from '@caravan/bsp';
import {
  blocksOfKind,
  nodeOf,
  SECURITY_KINDS,
  type Bundle,
  type DialectName,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import type { Check, Receiver } from '@caravan/protection';

export interface Verdict {
  readonly checks: readonly Check[];
  /** The bundle with its security blocks processed, or why it does not verify. */
  readonly outcome:
    | { readonly ok: true; readonly bundle: Bundle }
    | { readonly ok: false; readonly reason: string; readonly detail: string };
}

function everyDestination(dialect: DialectName | undefined): Receiver {
  return {
    decide: ({ kind, source }) => ({
      role: 'acceptor',
      // A certificate that names a node vouches only for that node's signatures.
      key: kind === 'pib' ? { owner: nodeOf(source) } : {},
      dialect,
      onFailure: 'continue',
    }),
  };
}

/** Acts as the security destination of every block. Unlike a node, it wants every one to hold. */
export async function verifyAll(
  received: Bundle,
  dialect: DialectName | undefined,
  crypto: Crypto,
): Promise<Verdict> {
  const hop =
    blocksOfKind(received, 'bab').length > 0
      ? await authenticateHop(
          received,
          { dialect, isLocal: () => true, keyFor: () => ({}) },
          crypto,
        )
      : undefined;
  const process = received.format === 'bp7' ? processBpsec : processBsp;
  const processed = await process(withoutBabs(received), everyDestination(dialect), crypto);
  const checks = [...(hop?.checks ?? []), ...(processed.checks ?? [])];
  const fail = (reason: string, detail: string): Verdict => ({
    checks,
    outcome: { ok: false, reason, detail },
  });

  const failed = checks.find(({ result }) => result === 'failed');
  if (failed) return fail(`${failed.kind}-${failed.cause}`, failed.detail ?? '');
  if (hop && !hop.ok) return fail(hop.reason, hop.detail);
  if (!processed.ok) return fail(processed.reason, processed.detail);
  const { bundle, awaits } = processed;
  if (awaits) {
    const needed = `${awaits.length} bytes of the payload from ${awaits.offset}`;
    return fail(
      'needs-reassembly',
      `this fragment does not hold all that was secured, which is ${needed}`,
    );
  }
  const left = SECURITY_KINDS.find((kind) => blocksOfKind(bundle, kind).length > 0);
  if (left) return fail(`${left}-unchecked`, `a ${left.toUpperCase()} could not be reached`);
  if (checks.length === 0) return fail('not-secured', 'the bundle has no security block');
  return { checks, outcome: { ok: true, bundle } };
}
