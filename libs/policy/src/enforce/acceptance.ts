// The end-to-end security blocks of a received bundle: RFC 6257 §3.6 and RFC 9172 §5.1.
import { processBpsec } from '@caravan/bpsec';
import { processBsp } from '@caravan/bsp';
import { nodeOf, type Bundle } from '@caravan/bundle';
import type { KeySelector } from '@caravan/crypto';
import {
  type Check,
  type Decision,
  type FailureAction,
  type Operation,
  type PayloadRange,
  type Receiver,
} from '@caravan/protection';
import type { Facts } from '../language/conditions.js';
import type { Expectation } from '../language/schema.js';
import { hopKey, type Arrival, type HopRuling } from './arrival.js';
import { readAll, type Enforcer } from './enforcer.js';
import { expectationFor, serviceOf, type AcceptRuling } from './expectations.js';
import { reject, rejectBy, type Rejection } from './judgement.js';
import { isOnPayload, isSignature, passed, payloadCover, usesBpsec } from './operations.js';

/** One bundle before this node's policy. */
export interface Hearing {
  readonly node: Enforcer;
  readonly arrival: Arrival;
  readonly facts: Facts;
  readonly hop: HopRuling;
  readonly accept: AcceptRuling;
  readonly operations: readonly Operation[];
  /** Whether a MAC has authenticated the hop. */
  readonly byMac: boolean;
  /** Whether a MAC or TLS has. */
  readonly authenticated: boolean;
  /** bp7: the hop has still to be authenticated, by the block on the payload. */
  readonly needsCover: boolean;
  /** bp7: a BIB on the payload may be the neighbour's, and meant for this node. */
  readonly mayHaveHopBib: boolean;
}

export interface Opened {
  readonly ok: true;
  readonly bundle: Bundle;
  readonly checks: readonly Check[];
  /** The part of the payload that an operation waits for. */
  readonly awaits: PayloadRange | undefined;
}

const FAILURE_ACTIONS = {
  refuse: 'refuse',
  'drop-block': 'drop-target',
  continue: 'continue',
} as const satisfies Record<Expectation['onFailure'], FailureAction>;

function ownersKey(operation: Operation): KeySelector {
  const isForRecipient = operation.kind === 'pcb' || operation.kind === 'esb';
  return { owner: nodeOf(isForRecipient ? operation.destination : operation.source) };
}

/** The BIBs of the payload's signer: one block may cover the primary block as well. */
export function isHopBib(operation: Operation, { operations, mayHaveHopBib }: Hearing): boolean {
  if (!mayHaveHopBib || operation.kind !== 'bib') return false;
  const cover = payloadCover(operations);
  return cover?.kind === 'bib' && cover.source === operation.source;
}

/** What a waypoint does with a BPSec operation that no rule speaks of. */
function decideForHop(
  operation: Operation,
  key: KeySelector,
  hearing: Hearing,
): Decision | undefined {
  // A BIB under a secret that this node shares with its source is of no use further on.
  if (isHopBib(operation, hearing)) return { role: 'acceptor', key, onFailure: 'continue' };
  const isCover = hearing.needsCover && operation.kind === 'bcb' && isOnPayload(operation);
  return isCover ? { role: 'verifier', key } : undefined;
}

function decide(operation: Operation, hearing: Hearing): Decision | undefined {
  const { node, facts, hop, accept } = hearing;
  const expectation = expectationFor(operation, accept, facts, node.isLocal);
  const fromNeighbour =
    isHopBib(operation, hearing) && nodeOf(operation.source) === facts.neighbour;
  const usual = fromNeighbour ? hopKey(hop, nodeOf(operation.source)) : ownersKey(operation);
  const named = expectation?.key === undefined ? undefined : { name: expectation.key };
  const key = named ?? (expectation?.required ? ownersKey(operation) : usual);
  const isForUs = node.isLocal(operation.destination);
  const asked =
    expectation?.role ?? (expectation && isSignature(operation) ? 'verifier' : undefined);
  const role = isForUs ? 'acceptor' : asked;
  if (role === undefined) return decideForHop(operation, key, hearing);
  const onFailure = FAILURE_ACTIONS[expectation?.onFailure ?? 'refuse'];
  const oneIsEnough = onFailure === 'refuse' && role === 'acceptor' && operation.kind === 'pib';
  return {
    role,
    key,
    dialect: accept.dialect ?? node.policy.dialectOf(operation.source, facts),
    onFailure: oneIsEnough ? 'unless-another' : onFailure,
  };
}

function overBudget(bundle: Bundle, hearing: Hearing): Rejection | undefined {
  if (hearing.authenticated || usesBpsec(bundle)) return undefined;
  const { node, operations } = hearing;
  const costly = operations.filter((each) => each.kind !== 'bab' && decide(each, hearing));
  if (costly.length === 0 || node.affordsRsa(costly.length)) return undefined;
  const detail = 'senders that are not authenticated have used up their RSA operations';
  return { ...reject('rsa-budget', detail), waits: true };
}

/** Verifies and decrypts what policy makes this node the verifier or acceptor of. */
export async function open(bundle: Bundle, hearing: Hearing): Promise<Opened | Rejection> {
  const { node, facts, accept } = hearing;
  const unaffordable = overBudget(bundle, hearing);
  if (unaffordable) return unaffordable;
  const receiver: Receiver = {
    decide: (operation: Operation) => decide(operation, hearing),
    restoreCrc: facts.local ? undefined : 'crc16',
    read: (data) => readAll(node.payloads, data),
    limits: node.limits,
  };
  const process = usesBpsec(bundle) ? processBpsec : processBsp;
  const result = await process(bundle, receiver, node.crypto);
  if (node.observer) result.checks?.forEach((check) => node.observer?.step(describe(check)));
  if (!result.ok) {
    const failed = result.checks?.findLast((check) => !passed(check));
    const stated = failed && expectationFor(failed, accept, facts, node.isLocal);
    return rejectBy(stated && accept.by[serviceOf(failed)], result);
  }
  return { ok: true, bundle: result.bundle, checks: result.checks, awaits: result.awaits };
}

function describe({ kind, source, target, result, detail }: Check): string {
  const block = { 0: 'the primary block', 1: 'the payload' }[target.type ?? -1];
  const what =
    block ?? (target.type === undefined ? 'a hidden block' : `block type ${target.type}`);
  return `${kind.toUpperCase()} of ${source} on ${what}: ${result}${detail ? ` (${detail})` : ''}`;
}
