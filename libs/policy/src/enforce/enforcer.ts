import { isExternal, type Data, type Eid, type ExternalData, type NodeId } from '@caravan/bundle';
import type { Crypto, KeySelector } from '@caravan/crypto';
import type { Limits } from '@caravan/protection';
import type { Facts } from '../language/conditions.js';
import type { Policy } from '../language/policy.js';

/** Where large payloads are kept. */
export interface Payloads {
  /** A larger payload is passed by reference. */
  readonly inlineBytes: number;
  read(data: Data): AsyncIterable<Uint8Array>;
  write(bytes: Uint8Array): Promise<ExternalData>;
}

/** For data that is known to be small. */
export async function readAll(payloads: Payloads, data: Data): Promise<Uint8Array> {
  if (!isExternal(data)) return data;
  const chunks: Uint8Array[] = [];
  for await (const chunk of payloads.read(data)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export type Stage = 'arrival' | 'acceptance' | 'protection' | 'departure';

/** Is told what is done to one bundle, to explain it. */
export interface Observer {
  stage(stage: Stage, facts: Facts): void;
  step(description: string): void;
}

/** All that enforcing a policy needs of the node that does it. */
export interface Enforcer {
  readonly policy: Policy;
  readonly crypto: Crypto;
  readonly payloads: Payloads;
  readonly limits: Limits & { readonly nesting: number };
  /** The configured neighbours. */
  readonly peers: readonly NodeId[];
  readonly observer?: Observer | undefined;
  isLocal(endpoint: Eid): boolean;
  /** The ID that this node goes by towards an endpoint. */
  idFor(endpoint: Eid): NodeId;
  nowMs(): number;
  /** A sequence number that no other bundle from this node's ID has. */
  nextSequence(): Promise<number>;
  /** Takes RSA operations from the budget of senders that are not authenticated. */
  affordsRsa(operations: number): boolean;
  /** Whether the key has a previous version, which the next hop may still expect. */
  isRotating(key: KeySelector): Promise<boolean>;
}
