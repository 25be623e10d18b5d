// The way out: fragments that fit the link, and the hop's own protection.
import { addBib } from '@caravan/bpsec';
import { addBabs, babOverheadBytes, type BabRequest } from '@caravan/bsp';
import {
  canFragment,
  decodeBundle,
  encodedLength,
  FORMAT_NAMES,
  fragmentBundle,
  lacksPayloadCrc,
  nodeEid,
  nodeOf,
  PAYLOAD_CRC_BYTES,
  payloadOf,
  type Bundle,
  type BundleBytes,
  type FormatName,
  type NodeId,
} from '@caravan/bundle';
import type { Refusal } from '@caravan/protection';
import type { HopSettings } from '../language/schema.js';
import { HASH_BITS } from './additions.js';
import { asRejection } from './admission.js';
import { hopKey, lacksTls, type HopRuling } from './arrival.js';
import type { Enforcer } from './enforcer.js';
import { lacksKey, reject, rejectBy, type Rejection } from './judgement.js';
import { factsOf, operationsOf, payloadCover, usesBpsec } from './operations.js';
import { withPayloadCrcs } from './payload-crcs.js';
import { wrap } from './wrapper.js';

/** The link that a bundle is about to take. */
export interface Departure {
  readonly nextHop: NodeId;
  /** Whether the link has mutually authenticated TLS. */
  readonly tls: boolean;
  readonly link: string;
  /** The largest bundle that the link carries. */
  readonly maxBytes: number;
}

export interface Parts {
  readonly ok: true;
  /** The bundle, or its fragments. */
  readonly parts: readonly Bundle[];
  /** Whether a broken transfer may go on as a fragment. */
  readonly resumable: boolean;
}

/** Where the link names its ends the BAB need not, and the primary block stays as it is. */
const NAMING_LINKS: readonly string[] = ['tcpcl', 'tcpclv3'];

const addsMac = (add: HopSettings['add'], tls: boolean): boolean =>
  add === 'mac' || (add === 'mac-unless-tls' && !tls);

function toFit(bundle: Bundle, maxBytes: number, resumable = false): Parts | Rejection {
  const parts = maxBytes === Infinity ? [bundle] : fragmentBundle(bundle, maxBytes);
  if (parts) return { ok: true, parts, resumable: resumable && parts.length === 1 };
  const cause = canFragment(bundle) ? 'cannot be cut small enough' : 'must not be fragmented';
  const room = `the link leaves it ${Math.max(maxBytes, 0)}`;
  return reject('too-large', `it has ${encodedLength(bundle)} bytes, ${room}, and it ${cause}`);
}

/** A large payload that leaves with no security block gets a CRC (RFC 9173 §3.8.2 and §4.8.2). */
async function toFitUnsealed(
  bundle: Bundle,
  maxBytes: number,
  node: Enforcer,
  resumable = false,
): Promise<Parts | Rejection> {
  const plain = toFit(bundle, maxBytes, resumable);
  if (!plain.ok || !lacksPayloadCrc(plain.parts[0] ?? bundle)) return plain;
  const fitted = toFit(bundle, maxBytes - PAYLOAD_CRC_BYTES, resumable);
  if (!fitted.ok) return plain;
  return {
    ...fitted,
    parts: await withPayloadCrcs(fitted.parts, payloadOf(bundle), node.payloads),
  };
}

function cannotSeal(refusal: Refusal, hop: HopRuling, { nextHop }: Departure): Rejection {
  const rejection = rejectBy(hop.by.add, refusal);
  if (!lacksKey(refusal)) return rejection;
  const supply =
    hop.key === undefined
      ? `share a secret with it (\`caravan up --peer-key ${nextHop}=FILE\`, or \`caravan keys pair\`)`
      : `import the key "${hop.key}" with \`caravan keys import\``;
  const remedy =
    `bundles for ${nextHop} wait, since the hop cannot be authenticated (${refusal.detail}); ` +
    `${supply}, or give it a \`hops\` rule with \`add: nothing\``;
  return { ...rejection, reason: 'no-key', waits: true, remedy };
}

/** RFC 6257 §3.8: each fragment gets a BAB of its own. */
async function sealWithBabs(
  bundle: Bundle,
  hop: HopRuling,
  departure: Departure,
  node: Enforcer,
): Promise<Parts | Rejection> {
  const { nextHop, link, maxBytes } = departure;
  const key = hopKey(hop, nextHop);
  const previous = { key: { ...key, previous: true }, optional: true };
  const request: BabRequest = {
    dialect: hop.dialect,
    source: NAMING_LINKS.includes(link) && hop.dialect !== 'dtn2' ? undefined : node.idFor(nextHop),
    keys: (await node.isRotating(key)) ? [{ key }, previous] : [{ key }],
  };
  const room = maxBytes === Infinity ? maxBytes : maxBytes - babOverheadBytes(bundle, request);
  const fitted = toFit(bundle, room);
  if (!fitted.ok) return fitted;
  node.observer?.step(`add a BAB for ${nextHop}`);
  const sealed = await Promise.all(fitted.parts.map((part) => addBabs(part, request, node.crypto)));
  const refusal = sealed.find((each) => !each.ok);
  if (refusal) return cannotSeal(refusal, hop, departure);
  return { ...fitted, parts: sealed.flatMap((each) => (each.ok ? each.bundle : [])) };
}

/**
 * RFC 9172 has no hop-by-hop block, so the hop gets a BIB on the payload. It allows none on a
 * fragment (§5.2) or on a payload that has a BIB or BCB (§3.2, §3.9): those go in a wrapper.
 */
async function sealWithBib(
  bundle: Bundle,
  hop: HopRuling,
  departure: Departure,
  node: Enforcer,
): Promise<Parts | Rejection> {
  const { nextHop, maxBytes } = departure;
  const { destination, fragment } = bundle.primary;
  const cover = payloadCover(operationsOf(bundle));
  let carrier = bundle;
  if (cover || fragment) {
    const isOursForIt = cover && node.isLocal(cover.source) && nodeOf(destination) === nextHop;
    const speaksForHop = isOursForIt && !fragment && hop.key === undefined;
    if (speaksForHop || !hop.wrap) return toFitUnsealed(bundle, maxBytes, node);
    node.observer?.step(`wrap it for ${nextHop}, since it cannot take a BIB itself`);
    carrier = await wrap(bundle, 'bp7', nextHop, node);
  }
  node.observer?.step(`add a BIB for ${nextHop}`);
  const request = {
    source: nodeEid('bp7', node.idFor(nextHop)),
    key: hopKey(hop, nextHop),
    variant: HASH_BITS[hop.hash],
    scope: hop.scope,
  };
  const sealed = await addBib(carrier, request, node.crypto);
  return sealed.ok ? toFit(sealed.bundle, maxBytes) : cannotSeal(sealed, hop, departure);
}

export async function seal(
  bytes: BundleBytes,
  departure: Departure,
  node: Enforcer,
): Promise<Parts | Rejection> {
  try {
    const { nextHop, tls, link, maxBytes } = departure;
    const bundle = decodeBundle(bytes);
    const origin = node.isLocal(bundle.primary.source) ? 'local' : 'link';
    const facts = factsOf(bundle, { neighbour: nextHop, proven: tls, link, origin }, node);
    node.observer?.stage('departure', facts);
    const hop = node.policy.hops.rule(facts);
    const exposed = lacksTls(hop, tls);
    if (exposed) {
      const remedy =
        `bundles for ${nextHop} wait, since the rule ${exposed.rule} requires mutually ` +
        'authenticated TLS and the link has none; set up TLS on both nodes, or change the policy';
      return { ...exposed, waits: true, remedy };
    }
    if (!addsMac(hop.add, tls)) {
      const resumable = hop.reactiveFragmentation && canFragment(bundle);
      return await toFitUnsealed(bundle, maxBytes, node, resumable);
    }
    return await (usesBpsec(bundle) ? sealWithBib : sealWithBabs)(bundle, hop, departure, node);
  } catch (error) {
    return asRejection(error);
  }
}

/** The formats in which every bundle that fits this link may leave as it is. */
export function untouchedFormats(
  { nextHop, tls, link }: Departure,
  { policy }: Enforcer,
): FormatName[] {
  return FORMAT_NAMES.filter((format) => {
    const known = { neighbour: nextHop, proven: tls, link, format };
    return (
      !policy.hops.possible('add', known).some((add) => addsMac(add, tls)) &&
      (tls || !policy.hops.possible('tls', known).includes('required')) &&
      !policy.hops.possible('reactiveFragmentation', known).includes(false)
    );
  });
}
