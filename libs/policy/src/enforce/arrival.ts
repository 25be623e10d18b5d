// What is settled between this node and the neighbour that a bundle came from.
import { authenticateHop, withoutBabs } from '@caravan/bsp';
import {
  checkBundle,
  decodeBundle,
  decodeTruncated,
  nodeOf,
  payloadCrcCheck,
  previousNodeOf,
  type Bundle,
  type BundleBytes,
  type NodeId,
} from '@caravan/bundle';
import type { KeySelector } from '@caravan/crypto';
import type { Operation } from '@caravan/protection';
import type { Facts } from '../language/conditions.js';
import type { Ruling } from '../language/rule-list.js';
import type { HopSettings } from '../language/schema.js';
import type { Enforcer } from './enforcer.js';
import { reject, rejectBy, type Assurance, type Rejection } from './judgement.js';
import { factsOf, operationsOf, payloadCover, provenAs, usesBpsec } from './operations.js';

/** How a bundle has reached this node. */
export interface Arrival {
  /** Undefined where the link does not name it. */
  readonly neighbour: NodeId | undefined;
  /** Whether the link has mutually authenticated TLS. */
  readonly tls: boolean;
  readonly link: string;
  /** The formats that the link admits. */
  readonly formats: readonly string[];
  /** The transfer broke off inside the payload. */
  readonly truncated?: boolean | undefined;
  /** It was joined from fragments, each of which arrived in this way. */
  readonly reassembled?: boolean | undefined;
  /** The hop was authenticated already, for its fragments or its wrapper. */
  readonly authenticated?: boolean | undefined;
  /** Whether that also showed who the neighbour is. */
  readonly proven?: boolean | undefined;
  /** What was established for every one of its fragments. */
  readonly earlier?: Assurance | undefined;
  /** How many wrappers were around it. */
  readonly depth?: number | undefined;
}

export type HopRuling = Ruling<HopSettings>;

/** A bundle, with what it and its link say about the hop. */
export interface Claim {
  readonly ok: true;
  readonly bundle: Bundle;
  readonly facts: Facts;
  readonly operations: readonly Operation[];
  /** Whether policy wants the hop authenticated by a security block. */
  readonly needsMac: boolean;
}

/** The most neighbours whose keys are tried on a BAB when nothing tells who sent it. */
const MAX_GUESSED_NEIGHBOURS = 16;

/** Who the bundle says has forwarded it. */
function claimedNeighbour(bundle: Bundle, operations: readonly Operation[]): NodeId {
  const { source } = bundle.primary;
  const bab = operations.find((each) => each.kind === 'bab' && each.source !== source);
  const cover = usesBpsec(bundle) ? payloadCover(operations) : undefined;
  return nodeOf(bab?.source ?? previousNodeOf(bundle) ?? cover?.source ?? source);
}

function needsMac(bundle: Bundle, hop: HopRuling, arrival: Arrival): boolean {
  if (arrival.authenticated || hop.require === 'nothing') return false;
  // Each fragment had its own BAB, whereas one BIB covers them all.
  if (arrival.reassembled && !usesBpsec(bundle)) return false;
  return hop.require === 'mac' || !arrival.tls;
}

export function lacksTls(hop: HopRuling, tls: boolean): Rejection | undefined {
  if (tls || hop.tls !== 'required') return undefined;
  const detail = 'the link does not have mutually authenticated TLS';
  return rejectBy(hop.by.tls, { reason: 'tls-required', detail });
}

function nonconformance(bundle: Bundle, hop: HopRuling): Rejection | undefined {
  const violation = checkBundle(bundle).find(({ code }) => !hop.tolerate.includes(code));
  if (violation === undefined) return undefined;
  const detail = `${violation.message}; a \`hops\` rule can tolerate ${violation.code}`;
  return rejectBy(hop.by.tolerate, { reason: violation.code, detail });
}

/** RFC 6257 §3.9: what is left of a broken transfer cannot be authenticated. */
function forbidsTruncation(hop: HopRuling, needed: boolean): Rejection | undefined {
  if (hop.reactiveFragmentation && !needed) return undefined;
  const detail = needed
    ? 'the transfer broke off, and a part of a bundle cannot be authenticated'
    : 'the transfer broke off, and policy forbids reactive fragmentation';
  const rule = needed ? hop.by.require : hop.by.reactiveFragmentation;
  return rejectBy(rule, { reason: 'truncated', detail });
}

export function reportable(rejection: Rejection, facts: Facts, { policy }: Enforcer): Rejection {
  return { report: policy.accept.rule(facts).report, ...rejection };
}

/** Decodes the bundle, and refuses what its hop does not allow. Throws `BundleFormatError`. */
export function screen(bytes: BundleBytes, arrival: Arrival, node: Enforcer): Claim | Rejection {
  const bundle = arrival.truncated ? decodeTruncated(bytes) : decodeBundle(bytes);
  if (bundle === undefined)
    return reject('truncated', 'the transfer broke off, leaving no fragment');
  if (!arrival.reassembled && !arrival.formats.includes(bundle.format)) {
    return reject('format-disabled', `the link does not have ${bundle.format} among its formats`);
  }
  const operations = operationsOf(bundle);
  const neighbour = arrival.neighbour ?? claimedNeighbour(bundle, operations);
  const proven = arrival.proven ?? arrival.tls;
  const facts = factsOf(bundle, { neighbour, proven, link: arrival.link, origin: 'link' }, node);
  node.observer?.stage('arrival', facts);
  const hop = node.policy.hops.rule(facts);
  const needed = needsMac(bundle, hop, arrival);
  const fault = arrival.reassembled
    ? undefined
    : (lacksTls(hop, arrival.tls) ??
      (arrival.truncated ? forbidsTruncation(hop, needed) : undefined) ??
      nonconformance(bundle, hop));
  if (fault) return reportable(fault, facts, node);
  return { ok: true, bundle, facts, operations, needsMac: needed };
}

/** Decoding has checked every other CRC. Throws `BundleFormatError` for a wrong one. */
export async function checkPayloadCrc(bytes: BundleBytes, node: Enforcer): Promise<void> {
  const check = bytes.payload && payloadCrcCheck(bytes.head);
  if (!bytes.payload || !check) return;
  if (bytes.payloadCrc === undefined) {
    for await (const chunk of node.payloads.read(bytes.payload)) check.update(chunk);
  }
  check.finish(bytes.tail, bytes.payloadCrc);
}

export function hopKey(hop: HopRuling, neighbour: NodeId): KeySelector {
  return hop.key === undefined ? { owner: neighbour } : { name: hop.key };
}

function possibleForwarders(
  bundle: Bundle,
  operations: readonly Operation[],
  { neighbour, tls }: Arrival,
  node: Enforcer,
): NodeId[] {
  if (neighbour !== undefined && tls) return [neighbour];
  const claimed = claimedNeighbour(bundle, operations);
  if (neighbour !== undefined) return neighbour === claimed ? [neighbour] : [neighbour, claimed];
  return [...new Set([claimed, ...node.peers.slice(0, MAX_GUESSED_NEIGHBOURS)])];
}

/** RFC 6257 §3.6. The neighbour is the node whose key verifies, whatever the link has claimed. */
export async function verifyBabs(
  claim: Claim,
  arrival: Arrival,
  node: Enforcer,
): Promise<Claim | Rejection> {
  const { bundle, operations } = claim;
  const { policy, crypto, limits, isLocal } = node;
  let rejection: Rejection | undefined;
  for (const neighbour of possibleForwarders(bundle, operations, arrival, node)) {
    const facts = provenAs(neighbour, claim.facts);
    const hop = policy.hops.rule(
      neighbour === claim.facts.neighbour ? claim.facts : { ...claim.facts, neighbour },
    );
    const keyFor = (): KeySelector => hopKey(hop, neighbour);
    const request = { dialect: hop.dialect, isLocal, keyFor, neighbour, limits };
    const result = await authenticateHop(bundle, request, crypto);
    if (result.ok) {
      node.observer?.step(`verify and remove the BAB of ${neighbour}`);
      return { ok: true, bundle: result.bundle, facts, operations, needsMac: true };
    }
    const unknown = result.reason === 'bab-no-key';
    if (rejection === undefined || (rejection.reason === 'bab-no-key' && !unknown)) {
      rejection = rejectBy(hop.by.require, result);
    }
    if (!unknown && (arrival.neighbour !== undefined || result.reason !== 'bab-invalid')) break;
  }
  return rejection ?? reject('bab-unknown-source', 'nothing tells who has forwarded it');
}

/**
 * A BAB that is not required travels no further either. In bp7 the hop stands or falls with the
 * block on the payload, which is checked with the others, so its source is the neighbour.
 */
export function assumeHop(claim: Claim, { tls }: Arrival): Claim {
  const { bundle, facts, operations, needsMac: needed } = claim;
  const cover = needed && !tls ? payloadCover(operations) : undefined;
  const stripped = withoutBabs(bundle);
  if (cover === undefined && stripped === bundle) return claim;
  const known = cover ? provenAs(nodeOf(cover.source), facts) : facts;
  return { ok: true, bundle: stripped, facts: known, operations, needsMac: needed };
}
