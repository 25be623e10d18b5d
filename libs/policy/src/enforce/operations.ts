import { bpsecOperations } from '@caravan/bpsec';
import { bspOperations } from '@caravan/bsp';
import {
  blockKind,
  FORMATS,
  hasFlag,
  isSecurityKind,
  type Bundle,
  type NodeId,
} from '@caravan/bundle';
import { PAYLOAD_TYPE, type Check, type Operation } from '@caravan/protection';
import type { Facts } from '../language/conditions.js';
import type { Enforcer } from './enforcer.js';

const NONE: readonly Operation[] = [];

/** bp7 is secured by BPSec, and every other format by the Bundle Security Protocol. */
export function usesBpsec({ format }: Pick<Bundle, 'format'>): boolean {
  return format === 'bp7';
}

export function hasSecurityBlocks({ format, blocks }: Bundle): boolean {
  return blocks.some(
    ({ type }) => type !== PAYLOAD_TYPE && isSecurityKind(blockKind(format, type)),
  );
}

/** What the bundle's security blocks claim. */
export function operationsOf(bundle: Bundle): readonly Operation[] {
  if (!hasSecurityBlocks(bundle)) return NONE;
  return usesBpsec(bundle) ? bpsecOperations(bundle) : bspOperations(bundle);
}

export const isSignature = ({ kind }: Operation): boolean => kind === 'pib' || kind === 'bib';
export const isEncryption = ({ kind }: Operation): boolean =>
  kind === 'pcb' || kind === 'esb' || kind === 'bcb';
export const isOnPayload = ({ target }: Operation): boolean => target.type === PAYLOAD_TYPE;
export const passed = ({ result }: Check): boolean =>
  result === 'verified' || result === 'decrypted';

/** bp7: the operation on the payload that a receiver comes to first. */
export function payloadCover(operations: readonly Operation[]): Operation | undefined {
  const onPayload = operations.filter(isOnPayload);
  return onPayload.find(isEncryption) ?? onPayload[0];
}

/** The hop that a bundle came over or is to take. */
export interface Passage {
  readonly neighbour: NodeId | undefined;
  readonly proven: boolean;
  readonly link: string;
  readonly origin: Facts['origin'];
}

export function factsOf(bundle: Bundle, passage: Passage, node: Enforcer): Facts {
  const { format, primary, blocks } = bundle;
  return {
    format,
    source: primary.source,
    destination: primary.destination,
    neighbour: passage.neighbour,
    proven: passage.proven,
    link: passage.link,
    origin: passage.origin,
    local: node.isLocal(primary.destination),
    administrative: hasFlag(primary.flags, FORMATS[format].primaryFlags.administrative),
    blocks,
  };
}

/** The same bundle, from the node whose key authenticates its hop. */
export function provenAs(neighbour: NodeId, facts: Facts): Facts {
  const { format, source, destination, link, origin, local, administrative, blocks } = facts;
  return {
    format,
    source,
    destination,
    neighbour,
    proven: true,
    link,
    origin,
    local,
    administrative,
    blocks,
  };
}
