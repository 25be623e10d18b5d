import { nodeOf, type Bundle, type Eid, type NodeId } from '@caravan/bundle';
import { refuse, type Refusal } from '@caravan/protection';
import { layersOf, operationOf } from './layers.js';

/** For each PIB and set of PCBs from the top of the stack down, the nodes that may accept it. */
function acceptorsOf(bundle: Bundle): NodeId[][] {
  return layersOf(bundle)
    .filter(({ firsts }) => firsts[0].kind !== 'esb')
    .map(({ firsts }) => firsts.map((first) => nodeOf(operationOf(bundle, first).destination)));
}

/**
 * RFC 6257 §3.2: the nodes that the bundle has to visit before its destination, nearest first. Of
 * several recipients of one payload, the first is given.
 */
export function securityDestinations(bundle: Bundle): Eid[] {
  const last = nodeOf(bundle.primary.destination);
  const visits = new Set<Eid>();
  for (const acceptors of acceptorsOf(bundle)) {
    if (acceptors[0] === undefined || acceptors.includes(last)) break;
    visits.add(acceptors[0]);
  }
  return [...visits];
}

/**
 * RFC 6257 §3.3: a new PIB or PCB must end no further on than those already in the bundle. The
 * bundle's destination is known to come last. For any two other nodes, only `precedes` can tell.
 */
export function pathOverlap(
  bundle: Bundle,
  destination: Eid,
  precedes?: (first: NodeId, second: NodeId) => boolean,
): Refusal | undefined {
  const last = nodeOf(bundle.primary.destination);
  const end = nodeOf(destination);
  const isNearer = (node: NodeId): boolean =>
    node !== end && node !== last && (end === last || precedes?.(node, end) === true);
  const nearer = acceptorsOf(bundle).find((acceptors) => acceptors.every(isNearer));
  if (nearer === undefined) return undefined;
  return refuse(
    'security-path-overlap',
    `a security block for ${end} would cover one that ${nearer.join(' or ')} has to remove first`,
  );
}
