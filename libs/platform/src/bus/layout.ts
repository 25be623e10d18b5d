import { createHash } from 'node:crypto';
import type { Config } from '../config/load.js';

export const SERVICE_NAMES = ['cla', 'security', 'keys', 'custody', 'routing', 'gateway'] as const;
export type ServiceName = (typeof SERVICE_NAMES)[number];

/** How long cla may go by the word of security that it would add nothing to a link's bundles. */
export const UNTOUCHED_MS = 1000;

export interface BusRole {
  /** The contracts that it serves, by their protobuf names. */
  readonly serves: readonly string[];
  /** The methods that it calls, as `Contract.Method` or `Contract.*`. */
  readonly calls: readonly string[];
  readonly announces: readonly string[];
  readonly hears: readonly string[];
  /** The streams that are its own, besides its state bucket. */
  readonly streams: readonly string[];
  /** Whether it writes and reads blobs. Only custody, whose stream they are in, removes them. */
  readonly blobs: boolean;
}

const custodyCalls = (...methods: string[]): string[] =>
  methods.map((method) => `CustodyService.${method}`);

/** Announced by a replica that has begun to serve the contract, or is back on the bus. */
export const servingEvent = (contract: string): string => `serving-${contract}`;

const SECURITY_SERVES = servingEvent('SecurityService');
const CUSTODY_SERVES = servingEvent('CustodyService');

/**
 * What each service does with the others on the bus, and so all that it is permitted to do. Besides
 * this, each adds to the audit log and describes itself to gateway.
 */
export const BUS_ROLES: Readonly<Record<ServiceName, BusRole>> = {
  cla: {
    serves: [],
    calls: [
      'SecurityService.Admit',
      'SecurityService.Seal',
      'RoutingService.Schedule',
      ...custodyCalls('Take', 'Settle', 'Renew'),
    ],
    announces: [],
    hears: ['routes-changed', SECURITY_SERVES, CUSTODY_SERVES],
    streams: [],
    blobs: true,
  },
  security: {
    serves: ['SecurityService', 'PolicyService'],
    calls: custodyCalls('Receive', 'Renew'),
    announces: ['policy-changed', SECURITY_SERVES],
    hears: ['policy-changed', CUSTODY_SERVES],
    streams: [],
    blobs: true,
  },
  keys: {
    serves: [],
    calls: [],
    announces: ['keys-changed'],
    hears: ['keys-changed'],
    streams: [],
    blobs: false,
  },
  custody: {
    serves: ['CustodyService'],
    calls: ['SecurityService.Originate', 'RoutingService.Route', 'RoutingService.Schedule'],
    announces: [CUSTODY_SERVES],
    hears: ['routes-changed', SECURITY_SERVES],
    streams: ['store', 'blobs', 'passage', 'deletions', 'refusals'],
    blobs: true,
  },
  routing: {
    serves: ['RoutingService', 'PlanService'],
    calls: [],
    announces: ['routes-changed'],
    hears: ['routes-changed'],
    streams: [],
    blobs: false,
  },
  gateway: {
    serves: [],
    calls: [
      'SecurityService.Submit',
      'PolicyService.*',
      'PlanService.*',
      ...custodyCalls('Register', 'Deregister', 'Collect', 'Confirm', 'Renew'),
      ...custodyCalls('Inventory', 'ListHeld', 'CancelHeld', 'History', 'CountDrops'),
    ],
    announces: [],
    hears: [SECURITY_SERVES, CUSTODY_SERVES],
    streams: ['audit', 'auditchain'],
    blobs: true,
  },
};

/** The names of one node's subjects and streams. Nodes that share a cluster differ in all of them. */
export class BusNames {
  readonly namespace: string;

  constructor(config: Pick<Config, 'id' | 'bus'>) {
    this.namespace =
      config.bus.namespace ?? createHash('sha256').update(config.id).digest('hex').slice(0, 12);
  }

  method(contract: string, method: string): string {
    return `caravan.${this.namespace}.rpc.${contract}.${method}`;
  }

  /** Where every replica of one service answers. */
  methodOf(service: ServiceName, contract: string, method: string): string {
    return `${this.method(contract, method)}.${service}`;
  }

  event(name: string): string {
    return `caravan.${this.namespace}.event.${name}`;
  }

  /** Where one replica answers that it is alive. Only its own service asks. */
  pulse(service: ServiceName, instance: string): string {
    return `caravan.${this.namespace}.pulse.${service}.${instance}`;
  }

  /** The start of every reply subject of a service. */
  inbox(service: ServiceName): string {
    return `_INBOX.${this.namespace}.${service}`;
  }

  stream(name: string): string {
    return `caravan_${this.namespace}_${name}`;
  }

  /** The subjects of a stream lie below this one. */
  streamSubject(name: string): string {
    return `caravan.${this.namespace}.stream.${name}`;
  }

  account(service: ServiceName): string {
    return `caravan_${this.namespace}_${service}`;
  }

  bucket(service: ServiceName): string {
    return `caravan_${this.namespace}_${service}`;
  }
}

/** Makes any text safe as one token of a subject or key. */
export function subjectToken(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}
