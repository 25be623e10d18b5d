import { selects, type Manifests } from './render.js';

/** A pod of the node's namespace, a pod in a namespace with such labels, or a host outside. */
export interface Place {
  readonly pod?: Record<string, string>;
  readonly namespace?: Record<string, string>;
  readonly cidr?: string;
}

function isPeer({ podSelector, namespaceSelector, ipBlock }, place: Place): boolean {
  if (ipBlock) return ipBlock.cidr === place.cidr;
  if (namespaceSelector && podSelector) throw new Error('both selectors are not understood here');
  if (namespaceSelector) return !!place.namespace && selects(namespaceSelector, place.namespace);
  return !!place.pod && selects(podSelector, place.pod);
}

/** Whether the network policies let `from` open `port`, such as `4222/TCP`, of `to`. */
export function reaches(manifests: Manifests, from: Place, to: Place, port: string): boolean {
  function allows(type: string, peers: string, own: Place, other: Place): boolean {
    const policies = manifests
      .ofKind('NetworkPolicy')
      .map(({ spec }) => spec)
      .filter((spec) => own.pod && spec.policyTypes.includes(type))
      .filter((spec) => selects(spec.podSelector, own.pod));
    const fits = (rule): boolean =>
      (rule[peers]?.some((peer) => isPeer(peer, other)) ?? true) &&
      (rule.ports?.some((one) => `${one.port}/${one.protocol ?? 'TCP'}` === port) ?? true);
    return policies.length === 0 || policies.some((spec) => spec[type.toLowerCase()]?.some(fits));
  }
  return allows('Egress', 'to', from, to) && allows('Ingress', 'from', to, from);
}
