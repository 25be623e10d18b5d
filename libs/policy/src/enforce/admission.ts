// The way in: the hop, then the end-to-end blocks, then what this node adds.
import {
  BundleEncodeError,
  BundleFormatError,
  createdAtMs,
  custodianOf,
  decodeBundle,
  isNullEid,
  nodeOf,
  withDwell,
  type Bundle,
  type BundleBytes,
} from '@caravan/bundle';
import type { Check } from '@caravan/protection';
import { open, type Hearing, type Opened } from './acceptance.js';
import {
  checkPayloadCrc,
  lacksTls,
  reportable,
  screen,
  verifyBabs,
  assumeHop,
  type Arrival,
  type Claim,
} from './arrival.js';
import { conclude, uncovered } from './conclusion.js';
import type { Enforcer } from './enforcer.js';
import { reject, rejectBy, type Admission, type Judgement, type Rejection } from './judgement.js';
import {
  factsOf,
  hasSecurityBlocks,
  isOnPayload,
  passed,
  payloadCover,
  usesBpsec,
} from './operations.js';
import { protect } from './protection.js';
import { unwrap } from './wrapper.js';

const NO_CHECKS: readonly Check[] = [];

/** What no policy can help, as a value. Any other error is not the bundle's fault. */
export function asRejection(error: unknown): Rejection {
  if (error instanceof BundleFormatError) return reject('malformed', error.message);
  if (error instanceof BundleEncodeError) return reject('unencodable', error.message);
  throw error;
}

/** Judges a bundle of a local application, or of the node itself. */
export async function submit(bytes: BundleBytes, node: Enforcer): Promise<Judgement> {
  try {
    const bundle = decodeBundle(bytes);
    const { source } = bundle.primary;
    if (!node.isLocal(source) && !isNullEid(source)) {
      return reject('source-not-local', `${source} is not an endpoint of this node`);
    }
    const passage = { neighbour: undefined, proven: false, link: '', origin: 'local' } as const;
    const judgement = protect(bundle, factsOf(bundle, passage, node), node);
    return judgement instanceof Promise ? await judgement : judgement;
  } catch (error) {
    return asRejection(error);
  }
}

/** Judges a bundle from a neighbour. One with nothing to check or add waits for nothing. */
export async function admit(
  bytes: BundleBytes,
  arrival: Arrival,
  node: Enforcer,
): Promise<Judgement> {
  try {
    const claim = screen(bytes, arrival, node);
    if (!claim.ok) return claim;
    if (bytes.payload && !arrival.truncated && !arrival.reassembled)
      await checkPayloadCrc(bytes, node);
    const needsBab = claim.needsMac && !usesBpsec(claim.bundle);
    const hop = needsBab ? await verifyBabs(claim, arrival, node) : assumeHop(claim, arrival);
    if (!hop.ok) return reportable(hop, claim.facts, node);

    const hearing = hearingOf(hop, arrival, node);
    const { facts } = hearing;
    const opened = beforeOpening(hop.bundle, hearing) ?? (await open(hop.bundle, hearing));
    if (!opened.ok) return reportable(opened, facts, node);
    const accepted = conclude(opened, hearing);
    if (!accepted.ok) return reportable(accepted, facts, node);

    const mayBeWrapper = facts.local && facts.administrative && !accepted.reassemble;
    const inner = mayBeWrapper ? await admitWrapped(accepted, opened.checks, hearing) : undefined;
    if (inner) return inner.ok ? inner : reportable(inner, facts, node);
    const adding = accepted.reassemble ? accepted : protect(accepted.bundle, facts, node);
    const added = adding instanceof Promise ? await adding : adding;
    return added.ok ? admissionOf(added, accepted, hearing) : reportable(added, facts, node);
  } catch (error) {
    return asRejection(error);
  }
}

function hearingOf(
  { bundle, facts, operations, needsMac }: Claim,
  arrival: Arrival,
  node: Enforcer,
): Hearing {
  node.observer?.stage('acceptance', facts);
  const needsCover = needsMac && usesBpsec(bundle);
  const byMac = arrival.authenticated === true || (needsMac && !needsCover);
  return {
    node,
    arrival,
    facts,
    hop: node.policy.hops.rule(facts),
    accept: node.policy.accept.rule(facts),
    operations,
    byMac,
    authenticated: byMac || arrival.tls,
    needsCover,
    mayHaveHopBib: usesBpsec(bundle) && arrival.depth === undefined,
  };
}

function admissionOf(added: Admission, accepted: Admission, hearing: Hearing): Admission {
  const { facts, arrival, byMac, needsCover, node } = hearing;
  // The source of a BIB may lie beyond the link, so it names the neighbour only if nothing else does.
  const isNamedByKey = byMac || (needsCover && !accepted.reassemble && !arrival.neighbour);
  const custodian = facts.format === 'bp6' ? custodianOf(accepted.bundle) : undefined;
  return {
    ok: true,
    bundle: added.bundle,
    assurance: accepted.assurance,
    neighbour: isNamedByKey ? facts.neighbour : undefined,
    via: added.via,
    reassemble: added.reassemble,
    range: added.range,
    wrapped: added.wrapped,
    dialect: facts.administrative ? node.policy.dialectOf(facts.source, facts) : undefined,
    signalDialect: custodian && node.policy.dialectOf(custodian, facts),
  };
}

/** Settles what needs no cryptography. Undefined leaves the bundle to be opened. */
function beforeOpening(bundle: Bundle, hearing: Hearing): Opened | Rejection | undefined {
  const { accept, facts, needsCover, operations, hop, arrival } = hearing;
  // The key may have shown another neighbour than the one that was claimed.
  const exposed = arrival.reassembled ? undefined : lacksTls(hop, arrival.tls);
  if (exposed) return exposed;
  if (accept.action === 'refuse') {
    const detail = `policy admits no such bundle from ${facts.neighbour}`;
    return rejectBy(accept.by.action, { reason: 'policy-refused', detail });
  }
  const { fragment } = bundle.primary;
  if (!fragment || !usesBpsec(bundle)) {
    if (hasSecurityBlocks(bundle)) return undefined;
    return { ok: true, bundle, checks: NO_CHECKS, awaits: undefined };
  }
  // Only the first fragment is sure to have the BIB, so the others cannot be judged by their blocks.
  if (needsCover && fragment.offset === 0 && !payloadCover(operations)) {
    return uncovered(NO_CHECKS, hearing);
  }
  const hasRole =
    facts.local || accept.signed.length > 0 || accept.encrypted.some(({ role }) => role);
  const whole = { offset: 0, length: fragment.totalLength };
  return { ok: true, bundle, checks: NO_CHECKS, awaits: needsCover || hasRole ? whole : undefined };
}

/** RFC 6257 §3.5: what a wrapper holds is admitted afresh. Undefined for any other record. */
async function admitWrapped(
  { bundle: outer, assurance }: Admission,
  checks: readonly Check[],
  { node, accept, facts, arrival, byMac, needsCover }: Hearing,
): Promise<Judgement | undefined> {
  const bytes = await unwrap(outer, node.payloads);
  if (bytes === undefined) return undefined;
  const sender = nodeOf(facts.source);
  const vouches = (check: Check): boolean =>
    passed(check) && isOnPayload(check) && check.kind !== 'pcb' && nodeOf(check.source) === sender;
  const proven = checks.some(vouches) || (facts.proven && facts.neighbour === sender);
  if (accept.unwrap === 'never' || (accept.unwrap === 'authenticated' && !proven)) {
    const detail = `policy does not let ${proven ? '' : 'an unproven '}${sender} send wrapped bundles`;
    return rejectBy(accept.by.unwrap, { reason: 'unwrap-refused', detail });
  }
  const depth = (arrival.depth ?? 0) + 1;
  if (depth > node.limits.nesting) {
    return reject('nesting-limit', `there are more than ${node.limits.nesting} wrappers`);
  }
  node.observer?.step(`take out the bundle that ${sender} has wrapped`);
  const inside: Arrival = {
    ...arrival,
    reassembled: false,
    earlier: undefined,
    depth,
    neighbour: proven ? sender : facts.neighbour,
    proven: proven || facts.proven,
    authenticated: byMac || needsCover || checks.some(vouches),
  };
  const inner = await admit(bytes, inside, node);
  if (!inner.ok) return { inner: bytes, report: false, ...inner };
  const transitMs = node.nowMs() - (createdAtMs(outer) ?? Infinity);
  const isClockless = createdAtMs(inner.bundle) === undefined;
  return {
    ...inner,
    bundle: isClockless ? withDwell(inner.bundle, transitMs) : inner.bundle,
    neighbour: inner.neighbour ?? (proven ? sender : undefined),
    assurance: inner.assurance && {
      ...inner.assurance,
      // For a fragment that is judged again, this would pass for its own encryption.
      encrypted:
        inner.assurance.encrypted ||
        (!inner.bundle.primary.fragment && assurance?.encrypted === true),
    },
  };
}
