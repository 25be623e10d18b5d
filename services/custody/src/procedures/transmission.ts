// Section 5.2, for the bundles that the agent has made or reassembled itself.
import {
  Origin,
  OriginKind,
  SecurityServiceDefinition,
  Verdict,
  type Outcome,
} from '@caravan/contracts';
import { BATCH_BYTES } from '@caravan/platform';
import type { Agent } from '../agent.js';
import { receive } from '../intake.js';
import type { Held } from '../store/shelf.js';
import { storedBytes } from '../store/summary.js';
import { Transaction } from '../transaction.js';
import { deleteHeld } from './deletion.js';

const RENEWAL_MS = 2000;
const BASE_TIMEOUT_MS = 10_000;
/** The slowest that the security service is expected to work through a payload. */
const BYTES_A_MS = 2000;

/** Reassembled bundles wait apart, so that a large one holds up no signal. */
export type Outgoing = '' | 'reassembled';

async function offer(agent: Agent, held: readonly Held[]): Promise<Outcome[]> {
  const items = held.map(({ item }) => item);
  const { origin = Origin.create({ kind: OriginKind.AGENT }), unjudged } = items[0] ?? {};
  if (origin.kind === OriginKind.REASSEMBLY && !unjudged) {
    const admitted = items.map((item) => ({
      ...item,
      reassemble: false,
      reassembleRange: undefined,
      signalDialect: item.dialect,
    }));
    return receive(agent, { origin, admitted, refused: [], spentBlobs: [] });
  }
  const timeoutMs =
    BASE_TIMEOUT_MS + items.reduce((sum, item) => sum + storedBytes(item), 0) / BYTES_A_MS;
  const security = agent.context.bus.caller(SecurityServiceDefinition);
  return (await security.originate({ origin, submissions: items }, timeoutMs)).outcomes;
}

/** Waits for the next batch, and hands it to the security service, which brings it back in. */
export async function transmitNext(agent: Agent, waitsFor: Outgoing): Promise<void> {
  const { leases, store } = agent;
  const { lease, held } = await leases.lease({
    kind: 'security',
    waitsFor,
    shelves: () => store.catalogue.shelvesFor('security', waitsFor),
    maxBundles: waitsFor === 'reassembled' ? 1 : 256,
    maxBytes: BATCH_BYTES,
    waitMs: RENEWAL_MS,
    accepts: ({ item }) => item.expiresAtMs > Date.now(),
  });
  if (held.length === 0) return;

  const renewal = setInterval(() => leases.renew([lease]), RENEWAL_MS);
  const outcomes = await offer(agent, held)
    .catch(
      (error: unknown): Outcome[] => (
        agent.context.log.debug({ err: error }, 'security is away'),
        []
      ),
    )
    .finally(() => clearInterval(renewal));
  const transaction = new Transaction(agent);
  const waiting = held.filter((one, at) => {
    const outcome = outcomes[at];
    if (outcome?.verdict === Verdict.RESEND) deleteHeld(transaction, one, outcome);
    // Whoever refused it has recorded why.
    else if (outcome?.verdict === Verdict.STORED || outcome?.verdict === Verdict.REFUSED)
      transaction.remove(one);
    else return true;
    return false;
  });
  leases.rest(waiting);
  await transaction.commit({ lazily: true });
}
