import { soleNode, type NodeId } from '@caravan/bundle';
import { conditionsMeet } from '../language/conditions.js';
import type { Policy } from '../language/policy.js';
import type { ListedRule } from '../language/rule-list.js';
import type { ProtectSettings } from '../language/schema.js';
import { finding, type Finding } from './findings.js';

/** One security block that a rule adds. */
interface Layer {
  readonly policy: Policy;
  readonly rule: ListedRule<ProtectSettings>;
  readonly service: 'signature' | 'encryption';
  /** Its place among the layers that the rule adds. */
  readonly step: number;
  /** Undefined where its path ends at the bundle's destination. */
  readonly gateway: NodeId | undefined;
}

function layersOf(policy: Policy, rule: ListedRule<ProtectSettings>): Layer[] {
  const { sign = [], encrypt = [], order } = rule.settings;
  const signatures = sign.map(({ to }) => ({ service: 'signature' as const, to }));
  const encryptions = encrypt
    .filter(({ blocks }) => blocks?.some((block) => block === 'payload' || block === 1) ?? true)
    .map(({ to }) => ({ service: 'encryption' as const, to: to?.[0] }));
  const ordered =
    order === 'encrypt-first' ? [...encryptions, ...signatures] : [...signatures, ...encryptions];
  return ordered.map(({ service, to }, step) => {
    const isFinal = rule.when.destination?.every((pattern) => soleNode(pattern) === to) ?? false;
    return { policy, rule, service, step, gateway: isFinal ? undefined : to };
  });
}

/** Whether some bundle would get `outer` on top of `inner`, at one node or at two. */
function stacks(inner: Layer, outer: Layer): boolean {
  if (inner.rule === outer.rule) return inner.step < outer.step;
  const [first, second] = [inner.rule.when, outer.rule.when];
  if (inner.policy === outer.policy && conditionsMeet(first, second)) {
    const [signing, encrypting] = inner.service === 'signature' ? [inner, outer] : [outer, inner];
    const order = signing.rule.settings.order ?? encrypting.rule.settings.order ?? 'sign-first';
    return (
      inner.service !== outer.service &&
      !(signing.rule.settings.encrypt && signing.rule.position < encrypting.rule.position) &&
      !(encrypting.rule.settings.sign && encrypting.rule.position < signing.rule.position) &&
      (order === 'sign-first') === (inner === signing)
    );
  }
  const { source, destination, format } = first;
  const comesLater = second.origin !== 'local' && !(first.origin === 'link' && !second.origin);
  const elsewhere = inner.policy !== outer.policy || first.origin !== second.origin;
  return comesLater && elsewhere && conditionsMeet({ source, destination, format }, second);
}

/** RFC 6257 §3.3: a block that is added later must not travel further than one beneath it. */
export function overlappingPaths(policies: readonly Policy[]): Finding[] {
  const layers = policies.flatMap((policy) =>
    policy.protect.rules.flatMap((rule) => layersOf(policy, rule)),
  );
  const precedes = (first: NodeId, second: NodeId): boolean =>
    policies.some((policy) => policy.precedes(first, second));
  return layers.flatMap((inner) => {
    const { gateway } = inner;
    if (gateway === undefined) return [];
    return layers
      .filter((outer) => outer.gateway !== gateway && stacks(inner, outer))
      .filter((outer) => outer.gateway === undefined || !precedes(outer.gateway, gateway))
      .map((outer) => {
        const certain = outer.gateway === undefined || precedes(gateway, outer.gateway);
        const end = outer.gateway ?? "the bundle's destination";
        const message =
          `overlapping security paths: its ${outer.service} for ${end} lies over the ` +
          `${inner.service} of ${inner.rule.label} (${inner.policy.file}:${inner.rule.line}) for ` +
          `${gateway}, ${certain ? 'which could not reach it' : `so ${end} has to come first`}; ` +
          (certain ? `end both at ${gateway}` : 'if it does, say so under `paths`');
        const severity = certain ? 'error' : 'warning';
        return finding(severity, 'overlap', outer.policy.file, outer.rule, message);
      });
  });
}
