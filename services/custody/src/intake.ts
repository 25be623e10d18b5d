// Takes a batch from the security service through the reception procedure and onto the disk.
import {
  Verdict,
  type Admitted,
  type Origin,
  type Outcome,
  type ReceiveRequest,
} from '@caravan/contracts';
import { blobsOf, InvalidRequestError } from '@caravan/platform';
import type { Agent } from './agent.js';
import type { Parcel } from './parcel.js';
import { recordRefusal } from './procedures/deletion.js';
import { chooseNextHops } from './procedures/forwarding.js';
import { Reception, STORED } from './procedures/reception.js';

const PAYLOAD_GONE: Outcome = { verdict: Verdict.RESEND, reason: 'payload-missing', detail: '' };
const OUT_OF_TURN: Outcome = { verdict: Verdict.RETRY, reason: 'out-of-turn', detail: '' };

/** Whether this copy is not offered again. After RESEND, the sender makes a new one. */
const isDoneWith = ({ verdict }: Outcome): boolean =>
  verdict !== Verdict.FULL && verdict !== Verdict.RETRY;

async function decide(
  agent: Agent,
  origin: Origin,
  request: ReceiveRequest,
  whole: Promise<boolean[]>,
  inOrder: boolean,
): Promise<{ outcomes: Outcome[]; stored: Promise<void> }> {
  const payloadIsThere = await whole;
  const reception = new Reception(agent, origin);
  const { transaction } = reception;
  // One bundle that makes a procedure fail must not fail its batch, nor come back for ever.
  const failed = ({ bundle }: Admitted, error: unknown): Outcome => {
    const cause = { reason: 'processing-failed', detail: String(error) };
    recordRefusal(transaction, origin, {
      ...cause,
      bundle,
      rule: '',
      report: false,
      reportCode: 0,
    });
    return { verdict: Verdict.REFUSED, ...cause };
  };
  for (const refused of request.refused) recordRefusal(transaction, origin, refused);

  const screened = request.admitted.map((admitted, at) => {
    if (!inOrder) return OUT_OF_TURN;
    try {
      return payloadIsThere[at] === false ? PAYLOAD_GONE : reception.screen(admitted);
    } catch (error) {
      return failed(admitted, error);
    }
  });
  const toRoute: Parcel[] = [];
  for (const one of screened) if (!('verdict' in one)) toRoute.push(...one.disposition.forward);
  const chosen = await chooseNextHops(agent, toRoute);

  const outcomes: Outcome[] = [];
  let routed = 0;
  for (const one of screened) {
    if ('verdict' in one) {
      outcomes.push(one);
      continue;
    }
    const copies = one.disposition.forward.length;
    const onward = copies === 1 ? chosen[routed]! : chosen.slice(routed, routed + copies).flat();
    routed += copies;
    let outcome: Outcome | Promise<Outcome>;
    try {
      outcome = reception.accept(one, onward);
    } catch (error) {
      outcome = failed(one.admitted, error);
    }
    outcomes.push(outcome instanceof Promise ? await outcome : outcome);
  }
  return { outcomes, stored: transaction.commit() };
}

/** Resolves once every bundle that it calls stored is on disk. Batches are stored in the order of the calls. */
export async function receive(agent: Agent, request: ReceiveRequest): Promise<Outcome[]> {
  const { payloads } = agent.store;
  const { origin, admitted, refused, turn, restIsDone } = request;
  if (origin === undefined) throw new InvalidRequestError('a batch needs an origin');
  const hasBlobs = admitted.some(({ bundle }) => bundle?.payload);
  const blobs = hasBlobs ? admitted.map(({ bundle }) => blobsOf(bundle?.payload)) : [];
  const check = ({ bundle }: Admitted): Promise<boolean> | boolean =>
    !bundle?.payload || payloads.isWhole(bundle.payload);

  payloads.hold(blobs.flat());
  try {
    const whole = Promise.all(hasBlobs ? admitted.map(async (one) => check(one)) : []);
    whole.catch(() => undefined); // Reported when its turn comes.
    const inOrder = turn === undefined || (await agent.turns.comes(turn));
    const { outcomes, stored } = await agent.inTurn(() =>
      decide(agent, origin, request, whole, inOrder),
    );
    if (turn && restIsDone !== undefined) {
      agent.turns.end(turn, restIsDone && inOrder && outcomes.every(isDoneWith));
    }
    await stored;
    // What is held off will be offered again, with the blobs that it came in.
    const spent = [
      ...blobs.filter((_, at) => isDoneWith(outcomes[at] ?? STORED)).flat(),
      ...(outcomes.every(isDoneWith) ? request.spentBlobs : []),
      ...refused.flatMap(({ bundle }) => blobsOf(bundle?.payload)),
    ];
    payloads.unhold(blobs.splice(0).flat());
    payloads.discard(spent);
    return outcomes;
  } finally {
    payloads.unhold(blobs.flat());
  }
}
