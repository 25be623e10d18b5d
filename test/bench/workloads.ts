import { CARAVAN } from './relays/caravan.js';
import { NO_RELAY } from './relays/direct.js';
import { HDTN } from './relays/hdtn.js';
import { IBR_DTN } from './relays/ibrdtn.js';
import type { RelayKind } from './relays/relay.js';
import type { Scenario } from './scenario.js';

export interface Contender {
  readonly label: string;
  readonly kind: RelayKind;
  readonly scenario: Scenario;
}

export interface Target {
  /** Caravan's rate over the peer's. */
  readonly ratio?: number;
  readonly perSecond?: number;
  readonly p50Ms?: number;
}

/** Contenders take turns. The first is compared with the second. */
export interface Workload {
  readonly name: string;
  readonly title: string;
  readonly contenders: readonly Contender[];
  readonly target?: Target;
}

const SMALL: Scenario = {
  pattern: 'flow',
  format: 'bp7',
  tcpcl: 4,
  payloadBytes: 1000,
  security: 'none',
  custody: false,
  window: 4096,
  count: 0,
  neighbours: 1,
  rules: 0,
};
const LARGE: Scenario = { ...SMALL, payloadBytes: 1_000_000, window: 16 };
const SECURED: Scenario = { ...SMALL, security: 'bpsec' };
const STORED: Scenario = { ...SMALL, pattern: 'stored', count: 60_000 };
const BP6: Scenario = { ...SMALL, format: 'bp6' };

const on = (scenario: Scenario, ...kinds: RelayKind[]): Contender[] =>
  kinds.map((kind) => ({ label: kind.name, kind, scenario }));

function tenfold(
  scenario: Scenario,
  field: 'neighbours' | 'rules' | 'count',
  base: number,
  unit: string,
): Contender[] {
  return [10 * base, base].map((amount) => ({
    label: `${amount.toLocaleString('en')} ${unit}`,
    kind: CARAVAN,
    scenario: { ...scenario, [field]: amount },
  }));
}

export const WORKLOADS: readonly Workload[] = [
  {
    name: 'plain',
    title: '1 kB bp7, no security',
    contenders: on(SMALL, CARAVAN, HDTN, NO_RELAY),
    target: { ratio: 1.5 },
  },
  {
    name: 'bpsec',
    title: '1 kB, adding BIB and BCB',
    contenders: on(SECURED, CARAVAN, HDTN),
    target: { ratio: 1 },
  },
  {
    name: 'stored',
    title: '1 kB, stored and then drained',
    contenders: on(STORED, CARAVAN, HDTN),
    target: { ratio: 4 },
  },
  {
    name: 'large-stored',
    title: '1 MB, stored and then drained',
    contenders: on({ ...LARGE, pattern: 'stored', count: 250 }, CARAVAN, HDTN),
    target: { ratio: 1 },
  },
  {
    name: 'large-bpsec',
    title: '1 MB, adding BIB and BCB',
    contenders: on({ ...LARGE, security: 'bpsec' }, CARAVAN, HDTN),
    target: { ratio: 0.3 },
  },
  {
    name: 'bab',
    title: '1 kB bp6, checking and adding BAB',
    contenders: on({ ...BP6, security: 'bab', tcpcl: 3 }, CARAVAN, IBR_DTN, NO_RELAY),
    target: { ratio: 2, perSecond: 4000 },
  },
  {
    name: 'idle',
    title: 'One bundle through an idle relay, adding BIB and BCB',
    contenders: on({ ...SECURED, pattern: 'idle' }, CARAVAN, HDTN),
    target: { p50Ms: 10 },
  },
  {
    name: 'large',
    title: '1 MB, no security, link open',
    contenders: on(LARGE, CARAVAN, HDTN, NO_RELAY),
  },
  {
    name: 'narrow',
    title: '1 kB bp7, no security, window of 50',
    contenders: on({ ...SMALL, window: 50 }, CARAVAN, HDTN),
  },
  {
    name: 'wrapped',
    title: '1 kB, adding BIB and BCB under wrapped keys',
    contenders: on({ ...SMALL, security: 'bpsec-wrapped' }, CARAVAN),
  },
  {
    name: 'pib',
    title: '1 kB bp6, adding PIB (RSA-2048)',
    contenders: on({ ...BP6, security: 'pib', window: 512 }, CARAVAN),
  },
  {
    name: 'pcb',
    title: '1 kB bp6, adding PCB (RSA-2048)',
    contenders: on({ ...BP6, security: 'pcb' }, CARAVAN),
  },
  {
    name: 'custody',
    title: '1 kB bp6, custody transfer',
    contenders: on({ ...BP6, custody: true }, CARAVAN),
  },
  {
    name: 'send',
    title: '1 kB, from the API to a link',
    contenders: on({ ...SMALL, pattern: 'send' }, CARAVAN),
  },
  {
    name: 'receive',
    title: '1 kB, from a link to the API',
    contenders: on({ ...SMALL, pattern: 'receive' }, CARAVAN),
  },
  {
    name: 'neighbours',
    title: '1 kB, spread over next hops',
    contenders: tenfold(SMALL, 'neighbours', 4, 'neighbours'),
  },
  {
    name: 'rules',
    title: '1 kB, under a long policy',
    contenders: tenfold(SMALL, 'rules', 200, 'rules'),
  },
  {
    name: 'backlog',
    title: '1 kB, a backlog stored and then drained',
    contenders: tenfold(STORED, 'count', 25_000, 'bundles'),
  },
];
