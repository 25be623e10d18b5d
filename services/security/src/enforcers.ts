// Gives the pure procedures of libs/policy this node's identity, clock, keys and payloads.
import { canonicalEid, type Data, type Eid } from '@caravan/bundle';
import type { Crypto, DataStore, KeySelector } from '@caravan/crypto';
import {
  INLINE_PAYLOAD_BYTES,
  isOwnEndpoint,
  ownIdFor,
  RateLimit,
  SequenceSource,
  type Config,
  type ServiceContext,
} from '@caravan/platform';
import type { Enforcer, Payloads } from '@caravan/policy';
import type { PolicyStore } from './policy-store.js';

/** custody numbers its bundles from the same source, and from 1. Some relays keep only 32 bits. */
const WRAPPER_SEQUENCES = 2 ** 31;
const ROTATION_RECHECK_MS = 1000;
const MAX_REMEMBERED = 4096;

function payloadsIn(blobs: DataStore): Payloads {
  return {
    inlineBytes: INLINE_PAYLOAD_BYTES,
    read: (data) => blobs.read(data),
    async write(bytes) {
      const writer = blobs.writer();
      await writer.write(bytes);
      return writer.finish();
    },
  };
}

/** For a group that it forwards to, this node is a waypoint: it must not pass on a plaintext. */
function localTest(config: Config): (endpoint: Eid) => boolean {
  const groups = config.groups.filter(({ forward }) => forward.length === 0);
  const members = new Set(groups.map(({ endpoint }) => canonicalEid(endpoint)));
  const known = new Map<Eid, boolean>();
  return (endpoint) => {
    let isLocal = known.get(endpoint);
    if (isLocal !== undefined) return isLocal;
    isLocal = isOwnEndpoint(config, endpoint) || members.has(canonicalEid(endpoint));
    if (known.size >= MAX_REMEMBERED) known.clear();
    known.set(endpoint, isLocal);
    return isLocal;
  };
}

function rotationTest(crypto: Crypto): Enforcer['isRotating'] {
  let answers = new Map<string, Promise<boolean>>();
  let askedAt = -Infinity;
  return (key: KeySelector) => {
    if (performance.now() - askedAt > ROTATION_RECHECK_MS) {
      [answers, askedAt] = [new Map(), performance.now()];
    }
    const id = `${key.name} ${key.owner}`;
    const answer =
      answers.get(id) ??
      crypto
        .mac({ key: { ...key, previous: true }, hash: 'sha1', message: [] })
        .then(({ ok }) => ok);
    answers.set(id, answer);
    return answer;
  };
}

export class Enforcers {
  private readonly node: Omit<Enforcer, 'policy'>;

  constructor(
    { config, state }: ServiceContext,
    private readonly store: PolicyStore,
    crypto: Crypto,
    blobs: DataStore,
  ) {
    const sequences = new SequenceSource(state, 'wrapper-sequence');
    const budget = new RateLimit(config.securityLimits.unauthenticatedRsaPerSecond);
    this.node = {
      crypto,
      payloads: payloadsIn(blobs),
      limits: config.securityLimits,
      peers: config.peers.map(({ id }) => id),
      isLocal: localTest(config),
      idFor: (endpoint) => ownIdFor(config, endpoint),
      nowMs: () => Date.now(),
      nextSequence: async () => WRAPPER_SEQUENCES + ((await sequences.take(1)) % WRAPPER_SEQUENCES),
      affordsRsa: (operations) => budget.allows(operations),
      isRotating: rotationTest(crypto),
    };
  }

  /** One policy judges a whole batch. */
  async current(): Promise<Enforcer> {
    return { ...this.node, policy: await this.store.current() };
  }
}

/** The same node, which tells of every payload that it makes. */
export function watchingPayloads(node: Enforcer, made: (data: Data) => void): Enforcer {
  const { crypto, payloads } = node;
  return {
    ...node,
    crypto: {
      mac: (request) => crypto.mac(request),
      verifyMac: (check) => crypto.verifyMac(check),
      sign: (request) => crypto.sign(request),
      verifySignature: (check) => crypto.verifySignature(check),
      async encrypt(request) {
        const result = await crypto.encrypt(request);
        if (result.ok) result.items.forEach(({ ciphertext }) => made(ciphertext));
        return result;
      },
      async decrypt(request) {
        const result = await crypto.decrypt(request);
        if (result.ok) result.items.forEach((plaintext) => made(plaintext));
        return result;
      },
    },
    payloads: {
      ...payloads,
      async write(bytes) {
        const stored = await payloads.write(bytes);
        made(stored);
        return stored;
      },
    },
  };
}
