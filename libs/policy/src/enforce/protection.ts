// The end-to-end protection that policy adds to a bundle before it is stored.
import { securityDestinations } from '@caravan/bsp';
import { nodeOf, type Bundle, type NodeId } from '@caravan/bundle';
import type { Refusal, Secured } from '@caravan/protection';
import type { Facts } from '../language/conditions.js';
import type { Ruling } from '../language/rule-list.js';
import type { ProtectSettings, Tunnel } from '../language/schema.js';
import { additionsFor, type Adder } from './additions.js';
import type { Enforcer } from './enforcer.js';
import { lacksKey, rejectBy, type Judgement, type Rejection } from './judgement.js';
import { hasSecurityBlocks, usesBpsec } from './operations.js';
import { wrap } from './wrapper.js';

type ProtectRuling = Ruling<ProtectSettings>;

function cannotAdd(refusal: Refusal, rule: string | undefined): Rejection {
  const rejection = rejectBy(rule, refusal);
  if (!lacksKey(refusal)) return rejection;
  const remedy =
    `bundles are refused, since the rule ${rejection.rule} lacks a key: ${refusal.detail}; ` +
    'add it with `caravan keys`, or change the policy';
  return { ...rejection, remedy };
}

/** RFC 6257 §3.3. A BPSec block names no destination, so only the node that adds it knows one. */
function nearestGateway(bundle: Bundle, ruling: ProtectRuling, node: Enforcer): NodeId | undefined {
  if (!hasSecurityBlocks(bundle)) return undefined;
  const stops = usesBpsec(bundle)
    ? [...ruling.sign.map(({ to }) => to), ...ruling.encrypt.map(({ to }) => to?.[0])].reverse()
    : securityDestinations(bundle);
  const next = stops.find((stop) => stop !== undefined && !node.isLocal(stop));
  return next && nodeOf(next) !== nodeOf(bundle.primary.destination) ? nodeOf(next) : undefined;
}

/** A PCB does not show who made it, so a bp6 wrapper is signed too. */
async function encapsulate(inner: Bundle, tunnel: Tunnel, adder: Adder): Promise<Secured> {
  const { to, format, ...encryption } = tunnel;
  const outer = await wrap(inner, format, to, adder.node);
  const { sign, encrypt } = additionsFor(outer);
  const signed: Secured = usesBpsec(outer)
    ? { ok: true, bundle: outer }
    : await sign(outer, {}, adder);
  return signed.ok ? encrypt(signed.bundle, encryption, adder) : signed;
}

async function add(
  start: Bundle,
  facts: Facts,
  ruling: ProtectRuling,
  node: Enforcer,
): Promise<Judgement> {
  const adder: Adder = {
    node,
    dialectFor: (destination) => ruling.dialect ?? node.policy.dialectOf(destination, facts),
  };
  const { sign, encrypt } = additionsFor(start);
  // A gateway that shares its policy file with the other end protects nothing for itself.
  const isRemote = (to: NodeId | undefined): boolean => to === undefined || !node.isLocal(to);
  const signing = ruling.sign
    .filter(({ to }) => isRemote(to))
    .map((step) => ({
      setting: 'sign' as const,
      to: step.to,
      run: (b: Bundle) => sign(b, step, adder),
    }));
  const encrypting = ruling.encrypt
    .filter(({ to }) => to?.every(isRemote) ?? true)
    .map((step) => ({
      setting: 'encrypt' as const,
      to: step.to?.join(', '),
      run: (b: Bundle) => encrypt(b, step, adder),
    }));
  const encryptsFirst = ruling.order === 'encrypt-first' && !usesBpsec(start);
  const steps = encryptsFirst ? [...encrypting, ...signing] : [...signing, ...encrypting];
  // RFC 9172 §5.2: no BIB or BCB is added to a fragment.
  if (steps.length > 0 && start.primary.fragment && usesBpsec(start)) {
    return { ok: true, bundle: start, reassemble: true };
  }
  let bundle = start;
  for (const { setting, to, run } of steps) {
    node.observer?.step(`${setting} it for ${to ?? facts.destination}`);
    const secured = await run(bundle);
    if (!secured.ok) return cannotAdd(secured, ruling.by[setting]);
    bundle = secured.bundle;
  }
  const tunnel = ruling.encapsulate;
  if (!tunnel || !isRemote(tunnel.to)) {
    return { ok: true, bundle, via: nearestGateway(bundle, ruling, node) };
  }
  node.observer?.step(`hide it in an encrypted ${tunnel.format} bundle to ${tunnel.to}`);
  const outer = await encapsulate(bundle, tunnel, adder);
  if (!outer.ok) return cannotAdd(outer, ruling.by.encapsulate);
  return { ok: true, bundle: outer.bundle, wrapped: bundle };
}

/** A bundle to which nothing is added takes no promise. */
export function protect(
  bundle: Bundle,
  facts: Facts,
  node: Enforcer,
): Judgement | Promise<Judgement> {
  if (facts.local) return { ok: true, bundle };
  node.observer?.stage('protection', facts);
  const ruling = node.policy.protect.rule(facts);
  if (ruling.action === 'refuse') {
    const detail = `policy lets no such bundle go to ${facts.destination}`;
    return rejectBy(ruling.by.action, { reason: 'policy-refused', detail });
  }
  if (ruling.sign.length === 0 && ruling.encrypt.length === 0 && !ruling.encapsulate) {
    return { ok: true, bundle, via: nearestGateway(bundle, ruling, node) };
  }
  return add(bundle, facts, ruling, node);
}
