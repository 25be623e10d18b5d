import { ok } from 'node:assert';
import { ContactGraph, findRoute, parsePlan, writeYaml } from '@caravan/cgr';
import { decodeText, DocumentError } from '@caravan/documents';
import { mutateText } from '../mutate.js';
import type { Target } from '../target.js';

const TIME_ZERO_MS = Date.UTC(2026, 0);

const PLANS = {
  ION: `## begin ionadmin
1 1 ''
@ 2026/01/01-00:00:00
a contact +0 +600 1 2 1000
a contact 2026/01/01-00:05:00 2026/01/01-01:00:00 2 3 250 0.9
a range +0 +3600 1 2 1
a range +0 +3600 2 3 20
d contact +0 3 1
m production 1000000
## end ionadmin
`,
  HDTN: JSON.stringify(
    {
      contacts: [
        {
          contact: 0,
          source: 1,
          dest: 2,
          startTime: 0,
          endTime: 600,
          rateBitsPerSec: 8000,
          owlt: 1,
        },
        {
          contact: 1,
          source: 2,
          dest: 3,
          startTime: 300,
          endTime: 3600,
          rateBitsPerSec: 0,
          owlt: 20,
        },
      ],
    },
    null,
    1,
  ),
  YAML: `timeZero: 2026-01-01T00:00:00Z
contacts:
  - { from: 1, to: 2, start: 0s, duration: 10m, rate: 1kB/s, returnRate: 100, every: 90m }
  - from: ipn:2.0
    to: ipn:3.0
    start: 5m
    end: 2026-01-01T01:00:00Z
    rate: 2Mbit/s
    lightTime: 20s
ranges:
  - { from: 1, to: 2, lightTime: 1s }
`,
  'A-SABR': `node 0 first
node 1 second
node 2 third
contact 0 1 0 600 1000 1
contact 1 2 300 3600 250 20
`,
};

/** A plan that loads has to be fit to search, and to be written in our own format and read again. */
export const PLAN_TARGETS: readonly Target[] = Object.entries(PLANS).map(([name, text]) => ({
  name: `${name} contact plans`,
  runs: 120,
  samples: () => [Buffer.from(text)],
  mutate: mutateText,
  refusals: [DocumentError],
  run(input) {
    const plan = parsePlan(decodeText(input, 'fuzz'), 'fuzz').anchor(TIME_ZERO_MS);
    const [from, to] = [plan.nodes[0], plan.nodes.at(-1)];
    if (from === undefined || to === undefined) return;
    const route = findRoute(new ContactGraph(plan), { from, to, atMs: TIME_ZERO_MS, bytes: 100 });
    ok(route === undefined || route.arrivalMs >= TIME_ZERO_MS, 'a route arrives before it leaves');
    try {
      parsePlan(writeYaml(plan), 'written');
    } catch (cause) {
      throw new Error(`the plan does not load once it is written: ${String(cause)}`, { cause });
    }
  },
}));
