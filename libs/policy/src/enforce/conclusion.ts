// Holds what the checks have shown against what policy requires.
import { nodeOf, type Bundle, type NodeId } from '@caravan/bundle';
import { coversPayload, type Check } from '@caravan/protection';
import { isHopBib, type Hearing, type Opened } from './acceptance.js';
import { expectationFor, meetExpectations } from './expectations.js';
import { reject, rejectBy, type Assurance, type Judgement, type Rejection } from './judgement.js';
import {
  isEncryption,
  isOnPayload,
  isSignature,
  operationsOf,
  passed,
  payloadCover,
  usesBpsec,
} from './operations.js';

/** bp7: the strict default admits a payload only under a BIB or BCB that this node has verified. */
export function uncovered(
  checks: readonly Check[],
  { operations, hop }: Hearing,
): Rejection | undefined {
  const cover = payloadCover(operations);
  const check = checks.find((each) => each.kind === cover?.kind && isOnPayload(each));
  if (check && passed(check)) return undefined;
  if (cover === undefined) {
    const detail = 'no BIB or BCB covers the payload, and the link does not authenticate the hop';
    return rejectBy(hop.by.require, { reason: 'bib-missing', detail });
  }
  const cause = check?.cause ?? (check?.result === 'failed' ? 'invalid' : 'no-key');
  const detail =
    check?.detail ?? `the ${cover.kind.toUpperCase()} of ${cover.source} was not checked`;
  return rejectBy(hop.by.require, { reason: `${cover.kind}-${cause}`, detail });
}

/** Ciphertext is never delivered. */
function stillEncrypted(bundle: Bundle, { facts }: Hearing): Rejection | undefined {
  const left =
    facts.local && operationsOf(bundle).find((each) => isEncryption(each) && isOnPayload(each));
  if (!left) return undefined;
  return reject(
    `${left.kind}-misdirected`,
    `the payload is still encrypted for ${left.destination}`,
  );
}

/** The nodes whose signatures cover the whole payload. A relay's BIB speaks only for its hop. */
function signersOf(bundle: Bundle, checks: readonly Check[], hearing: Hearing): NodeId[] {
  const { facts, accept, node } = hearing;
  const isRelays = (check: Check): boolean =>
    isHopBib(check, hearing) &&
    nodeOf(check.source) === facts.neighbour &&
    facts.neighbour !== nodeOf(facts.source) &&
    expectationFor(check, accept, facts, node.isLocal)?.required !== true;
  const verified = checks.filter(
    (check) => isSignature(check) && passed(check) && !isRelays(check),
  );
  const by = (signer: NodeId): Check[] =>
    verified.filter(({ source }) => nodeOf(source) === signer);
  const sources = new Set(verified.map(({ source }) => nodeOf(source)));
  return [...sources].filter((signer) => coversPayload(bundle, by(signer)));
}

function assuranceOf({ bundle, checks }: Opened, hearing: Hearing): Assurance | undefined {
  const { facts, authenticated, needsCover, arrival } = hearing;
  const { signers = [], encrypted = false } = arrival.earlier ?? {};
  if (checks.length === 0) {
    const isKnown = authenticated || arrival.earlier;
    return isKnown ? { signers, encrypted, hopAuthenticated: authenticated } : undefined;
  }
  const decrypted = checks.filter((check) => isEncryption(check) && check.result === 'decrypted');
  const isNeighbours = (check: Check): boolean =>
    passed(check) && isOnPayload(check) && nodeOf(check.source) === facts.neighbour;
  const found = signersOf(bundle, checks, hearing);
  return {
    signers: signers.length === 0 ? found : [...new Set([...signers, ...found])],
    encrypted: encrypted || (decrypted.length > 0 && coversPayload(bundle, decrypted)),
    hopAuthenticated:
      authenticated || needsCover || (usesBpsec(bundle) && checks.some(isNeighbours)),
  };
}

/** What a fragment lacks may be in another, so it is held, and judged again with them. */
function hold(opened: Opened, hearing: Hearing): Judgement {
  const { bundle, checks, awaits } = opened;
  const known = assuranceOf(opened, hearing);
  // The whole will be taken to meet `encrypted` if each of its fragments says so.
  const suffices = !('reason' in meetExpectations(bundle, checks, hearing, ['encrypted']));
  const assurance = known && { ...known, encrypted: known.encrypted && suffices };
  return { ok: true, bundle, assurance, reassemble: true, range: awaits };
}

export function conclude(opened: Opened, hearing: Hearing): Judgement {
  const { bundle, checks, awaits } = opened;
  const { facts, needsCover } = hearing;
  const met = meetExpectations(bundle, checks, hearing);
  const fault =
    (needsCover ? uncovered(checks, hearing) : undefined) ?? stillEncrypted(bundle, hearing);
  if (bundle.primary.fragment) {
    const mayBeWrapper = facts.local && facts.administrative;
    if (awaits || fault || 'reason' in met || mayBeWrapper) return hold(opened, hearing);
  }
  if (fault) return fault;
  if ('reason' in met) return met;
  return { ok: true, bundle: met, assurance: assuranceOf(opened, hearing) };
}
