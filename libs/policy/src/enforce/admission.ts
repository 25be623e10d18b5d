// The way in: the hop, then the end-to-end blocks, then what this node adds.
import { withoutBabs } from '@caravan/bsp';
import {
  BundleEncodeError,
  BundleFormatError,
  createdAtMs,
  custodianOf,
  decodeBundle,
  decodeTruncated,
  isNullEid,
  nodeOf,
  withDwell,
  type Bundle,
  type BundleBytes,
} from '@caravan/bundle';
import { coversPayload, type Check } from '@caravan/protection';
import { open, signersOf, uncovered, type Hearing, type Opened } from './acceptance.js';
import {
  checkPayloadCrc,
  claimedNeighbour,
  forbidsTruncation,
  lacksTls,
  needsMac,
  nonconformance,
  verifyBabs,
  type Arrival,
} from './arrival.js';
import type { Enforcer } from './enforcer.js';
import { meetExpectations } from './expectations.js';
import { reject, rejectBy, type Admission, type Judgement, type Rejection } from './judgement.js';
import {
  factsOf,
  hasSecurityBlocks,
  isEncryption,
  isOnPayload,
  operationsOf,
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
export async function admit(bytes: BundleBytes, arrival: Arrival, node: Enforcer): Promise<Judgement> {
  try {
    let bundle = arrival.truncated ? decodeTruncated(bytes) : decodeBundle(bytes);
    if (bundle === undefined) return reject('truncated', 'the transfer broke off, leaving no fragment');
    if (!arrival.reassembled && !arrival.formats.includes(bundle.format)) {
      return reject('format-disabled', `the link does not have ${bundle.format} among its formats`);
    }
    const operations = operationsOf(bundle);
    const passage = {
      neighbour: arrival.neighbour ?? claimedNeighbour(bundle, operations),
      proven: arrival.proven ?? arrival.tls,
      link: arrival.link,
      origin: 'link',
    } as const;
    let facts = factsOf(bundle, passage, node);
    const { hops, accept } = node.policy;
    const refused = (rejection: Rejection): Rejection => ({
      report: accept.rule(facts).report,
      ...rejection,
    });

    node.observer?.stage('arrival', facts);
    let hop = hops.rule(facts);
    const needed = needsMac(bundle, hop, arrival);
    if (!arrival.reassembled) {
      const fault =
        lacksTls(hop, arrival.tls) ??
        (arrival.truncated ? forbidsTruncation(hop, needed) : undefined) ??
        nonconformance(bundle, hop);
      if (fault) return refused(fault);
      if (bytes.payload && !arrival.truncated) await checkPayloadCrc(bytes, node);
    }

    // From here on the neighbour is the node whose key has to authenticate the hop.
    const needsCover = needed && usesBpsec(bundle);
    if (needsCover) {
      const cover = arrival.tls ? undefined : payloadCover(operations);
      if (cover) facts = { ...facts, neighbour: nodeOf(cover.source), proven: true };
    } else if (needed) {
      const verified = await verifyBabs(bundle, operations, arrival, facts, node);
      if (!verified.ok) return refused(verified);
      bundle = verified.bundle;
      facts = { ...facts, neighbour: verified.neighbour, proven: true };
    } else if (!usesBpsec(bundle) && hasSecurityBlocks(bundle)) {
      bundle = withoutBabs(bundle);
    }
    if (needed) hop = hops.rule(facts);
    const impostor = needed ? lacksTls(hop, arrival.tls) : undefined;
    if (impostor) return refused(impostor);

    node.observer?.stage('acceptance', facts);
    const byMac = arrival.authenticated === true || (needed && !needsCover);
    const hearing: Hearing = {
      node,
      facts,
      hop,
      accept: accept.rule(facts),
      operations,
      authenticated: byMac || arrival.tls,
      needsCover,
      mayHaveHopBib: usesBpsec(bundle) && (arrival.depth ?? 0) === 0,
    };
    const early = beforeOpening(bundle, hearing);
    const opened = early ?? (await open(bundle, hearing));
    const accepted = opened.ok ? conclude(opened, hearing) : opened;
    if (!accepted.ok) return refused(accepted);

    const isWhole = !accepted.bundle.primary.fragment;
    if (facts.local && facts.administrative && isWhole && opened.ok) {
      const carried = { ...arrival, authenticated: byMac || needsCover };
      const inner = await admitWrapped(accepted, opened.checks, carried, hearing);
      if (inner) return inner.ok ? inner : refused(inner);
    }
    const adding = accepted.reassemble ? accepted : protect(accepted.bundle, facts, node);
    const added = adding instanceof Promise ? await adding : adding;
    if (!added.ok) return refused(added);
    const isNamedByKey = needed && isWhole ? !needsCover || !arrival.neighbour : byMac;
    const custodian = facts.format === 'bp6' ? custodianOf(bundle) : undefined;
    return {
      ...added,
      assurance: accepted.assurance,
      neighbour: isNamedByKey ? facts.neighbour : undefined,
      dialect: facts.administrative ? node.policy.dialectOf(facts.source, facts) : undefined,
      signalDialect: custodian && node.policy.dialectOf(custodian, facts),
    };
  } catch (error) {
    return asRejection(error);
  }
}

/** Settles what needs no cryptography. Undefined leaves the bundle to be opened. */
function beforeOpening(bundle: Bundle, hearing: Hearing): Opened | Rejection | undefined {
  const { accept, facts, needsCover, operations } = hearing;
  if (accept.action === 'refuse') {
    const detail = `policy admits no such bundle from ${facts.neighbour}`;
    return rejectBy(accept.by.action, { reason: 'policy-refused', detail });
  }
  const { fragment } = bundle.primary;
  if (!fragment || !usesBpsec(bundle)) {
    if (hasSecurityBlocks(bundle)) return undefined;
    return { ok: true, bundle, checks: NO_CHECKS, incomplete: false };
  }
  // Only the first fragment is sure to have the BIB, so the others cannot be judged by their blocks.
  if (needsCover && fragment.offset === 0 && !payloadCover(operations)) {
    return uncovered(NO_CHECKS, hearing);
  }
  const hasRole = accept.signed.length > 0 || accept.encrypted.some(({ role }) => role);
  return { ok: true, bundle, checks: NO_CHECKS, incomplete: needsCover || hasRole };
}

/** Holds what the checks have shown against what policy requires. */
function conclude({ bundle, checks, incomplete }: Opened, hearing: Hearing): Judgement {
  const { facts, accept, node, needsCover, authenticated } = hearing;
  const isFragment = bundle.primary.fragment !== undefined;
  const met = meetExpectations(bundle, checks, accept, facts, node.isLocal);
  if (isFragment && (incomplete || facts.local || 'reason' in met)) {
    const assurance = { signers: [], encrypted: false, hopAuthenticated: authenticated };
    return { ok: true, bundle, assurance, reassemble: true };
  }
  const fault = needsCover ? uncovered(checks, hearing) : undefined;
  if (fault) return fault;
  if ('reason' in met) return met;
  if (checks.length === 0 && !authenticated) return { ok: true, bundle: met };
  const decrypted = checks.filter((check) => isEncryption(check) && check.result === 'decrypted');
  const isNeighbours = (check: Check): boolean =>
    passed(check) && isOnPayload(check) && nodeOf(check.source) === facts.neighbour;
  const assurance = {
    signers: checks.length === 0 ? [] : signersOf(bundle, checks, hearing),
    encrypted: decrypted.length > 0 && coversPayload(bundle, decrypted),
    hopAuthenticated: authenticated || needsCover || (usesBpsec(bundle) && checks.some(isNeighbours)),
  };
  return { ok: true, bundle: met, assurance };
}

/** RFC 6257 §3.5: what a wrapper holds is admitted afresh. Undefined for any other record. */
async function admitWrapped(
  { bundle: outer, assurance }: Admission,
  checks: readonly Check[],
  arrival: Arrival,
  { node, accept, facts }: Hearing,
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
    depth,
    neighbour: proven ? sender : facts.neighbour,
    proven: proven || facts.proven,
    authenticated: arrival.authenticated === true || checks.some(vouches),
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
      encrypted: inner.assurance.encrypted || assurance?.encrypted === true,
    },
  };
}
