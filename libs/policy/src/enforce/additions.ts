// What `sign` and `encrypt` mean in each family of security blocks.
import { addBcb, addBib, type SecurityRequest } from '@caravan/bpsec';
import { addEsb, addPcb, addPib } from '@caravan/bsp';
import {
  nodeEid,
  nodeOf,
  type Bundle,
  type DialectName,
  type Eid,
  type NodeId,
} from '@caravan/bundle';
import type { KeySelector, NewContentKey } from '@caravan/crypto';
import { PAYLOAD_TYPE, refuse, type Operation, type Secured } from '@caravan/protection';
import { blockTypesOf } from '../language/block-names.js';
import type { Encrypting, Signing } from '../language/schema.js';
import type { Enforcer } from './enforcer.js';
import { isEncryption, operationsOf, usesBpsec } from './operations.js';

export interface Adder {
  readonly node: Enforcer;
  /** The dialect that a security destination reads. */
  dialectFor(destination: Eid): DialectName;
}

export interface Additions {
  sign(bundle: Bundle, step: Signing, adder: Adder): Promise<Secured>;
  encrypt(bundle: Bundle, step: Encrypting, adder: Adder): Promise<Secured>;
}

export const HASH_BITS = { sha256: 256, sha384: 384, sha512: 512 } as const;
const CIPHER_BITS = { 'aes-128': 128, 'aes-256': 256 } as const;

const keyOf = (name: string | undefined, owner: Eid): KeySelector =>
  name === undefined ? { owner: nodeOf(owner) } : { name };

function reuseOf({ keyReuse }: Signing | Encrypting): NewContentKey['reuse'] {
  return keyReuse && { seconds: keyReuse.seconds, uses: keyReuse.bundles };
}

function securitySource({ primary }: Bundle, step: Signing | Encrypting, node: Enforcer): Eid {
  return (
    step.as ?? (node.isLocal(primary.source) ? primary.source : node.idFor(primary.destination))
  );
}

function typesOf(bundle: Bundle, { blocks }: Signing | Encrypting): number[] {
  return blocks ? blockTypesOf(bundle.format, blocks) : [PAYLOAD_TYPE];
}

/** RFC 9172 §3.2 allows a service once on each target, so one that has it is left as it is. */
function bpsecRequest(
  bundle: Bundle,
  step: Signing | Encrypting,
  { to, variant, bibs }: { to: NodeId | undefined } & Pick<SecurityRequest, 'variant' | 'bibs'>,
  blocking: (operation: Operation) => boolean,
  node: Enforcer,
): SecurityRequest | undefined {
  const taken = operationsOf(bundle).filter(blocking);
  const types = typesOf(bundle, step).filter(
    (type) => !taken.some(({ target }) => target.type === type),
  );
  if (types.length === 0) return undefined;
  return {
    source: step.as ?? nodeEid('bp7', securitySource(bundle, step, node)),
    targets: types.map((type) => ({ type })),
    key: keyOf(step.key, to ?? bundle.primary.destination),
    wrap: step.wrapKey,
    reuse: reuseOf(step),
    scope: step.scope,
    crcType: step.crc,
    variant,
    bibs,
  };
}

const BPSEC: Additions = {
  async sign(bundle, step, { node }) {
    const choices = { to: step.to, variant: step.hash && HASH_BITS[step.hash], bibs: undefined };
    const request = bpsecRequest(bundle, step, choices, () => true, node);
    if (request === undefined) return { ok: true, bundle };
    return await addBib(bundle, request, node.crypto);
  },

  async encrypt(bundle, step, { node }) {
    const [to, ...others] = step.to ?? [];
    if (others.length > 0) return refuse('security-conflict', 'a BCB can have only one recipient');
    const variant = step.cipher && CIPHER_BITS[step.cipher];
    const bibs = typeof step.bibs === 'object' ? { source: step.bibs.as } : step.bibs;
    const request = bpsecRequest(bundle, step, { to, variant, bibs }, isEncryption, node);
    if (request === undefined) return { ok: true, bundle };
    return await addBcb(bundle, request, node.crypto);
  },
};

const BSP: Additions = {
  sign(bundle, step, { node, dialectFor }) {
    const source = securitySource(bundle, step, node);
    const request = {
      source,
      destination: step.to,
      key: keyOf(step.key, source),
      dialect: dialectFor(step.to ?? bundle.primary.destination),
      precedes: node.policy.precedes,
    };
    return addPib(bundle, request, node.crypto);
  },

  async encrypt(bundle, step, { node, dialectFor }) {
    const { destination: final } = bundle.primary;
    const recipients = (step.to ?? [undefined]).map((destination) => ({
      destination,
      key: keyOf(step.key, destination ?? final),
    }));
    const [recipient = { key: keyOf(step.key, final) }] = recipients;
    const common = {
      source: securitySource(bundle, step, node),
      dialect: dialectFor(step.to?.[0] ?? final),
      reuse: reuseOf(step),
    };
    const types = typesOf(bundle, step);
    const blockTypes = types.filter((type) => type > PAYLOAD_TYPE);
    const hidden: Secured = bundle.blocks.some(({ type }) => blockTypes.includes(type))
      ? await addEsb(bundle, { ...common, recipient, blockTypes }, node.crypto)
      : { ok: true, bundle };
    if (!hidden.ok || !types.includes(PAYLOAD_TYPE)) return hidden;
    const request = { ...common, recipients, precedes: node.policy.precedes };
    return addPcb(hidden.bundle, request, node.crypto);
  },
};

export const additionsFor = (bundle: Bundle): Additions => (usesBpsec(bundle) ? BPSEC : BSP);
