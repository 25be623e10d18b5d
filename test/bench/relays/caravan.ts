// A node as `caravan up` runs it: seven child processes, SoftHSM, and metrics on.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { startNode, type TestNode } from '../../harness/node.js';
import { freePort } from '../../harness/ports.js';
import { tempDir } from '../../harness/resources.js';
import type { Keys } from '../keys.js';
import {
  endpoint,
  linkWindow,
  RELAY_NODE,
  sinkNode,
  SOURCE_NODE,
  type Scenario,
} from '../scenario.js';
import type { Processes } from '../usage.js';
import type { RelayKind } from './relay.js';

const OTHER_NODES_FROM = 50_000;

function protection({ security }: Scenario): object | undefined {
  if (security === 'pib') return { sign: true };
  if (security === 'pcb') return { encrypt: true };
  if (security === 'none' || security === 'bab') return undefined;
  const wrapKey = security === 'bpsec-wrapped';
  return {
    sign: { key: wrapKey ? 'kek' : 'bib', wrapKey },
    encrypt: { key: wrapKey ? 'kek' : 'bcb', wrapKey },
  };
}

function policyOf(scenario: Scenario): object {
  const others = Array.from({ length: scenario.rules }, (_, at) => ({
    when: { destination: `ipn:${OTHER_NODES_FROM + at}.*` },
    action: 'refuse',
  }));
  const own = protection(scenario);
  return {
    hops: [
      scenario.security === 'bab' ? { dialect: 'ibr-dtn' } : { require: 'nothing', add: 'nothing' },
    ],
    protect: own ? [...others, own] : others,
  };
}

function importsOf({ security }: Scenario, keys: Keys): object[] {
  const owner = endpoint(sinkNode(0));
  if (security === 'pib') return [{ file: keys.rsa(RELAY_NODE).pair }];
  if (security === 'pcb') return [{ file: keys.rsa(sinkNode(0)).certificate, pin: true }];
  if (security === 'bpsec-wrapped')
    return [{ file: keys.bcb.hexFile, name: 'kek', owner, purpose: 'wrap' }];
  if (security !== 'bpsec') return [];
  return [
    { file: keys.bib.hexFile, name: 'bib', owner, purpose: 'mac' },
    { file: keys.bcb.hexFile, name: 'bcb', owner, purpose: 'encrypt' },
  ];
}

export function processesOf({ record }: TestNode): Processes {
  const children = record.processes.map(({ service, pid }) => [service, pid] as const);
  return { supervisor: record.pid, ...Object.fromEntries(children) };
}

export const CARAVAN: RelayKind = {
  name: 'Caravan',
  async start(scenario, sinkPorts, keys) {
    const policy = join(tempDir(), 'policy.yaml');
    writeFileSync(policy, stringify(policyOf(scenario)));
    const scheme = scenario.tcpcl === 3 ? 'tcpclv3' : 'tcpcl';
    const key = scenario.security === 'bab' ? keys.bab.hexFile : undefined;
    const sinks = sinkPorts.map((port, at) => ({
      id: endpoint(sinkNode(at)),
      url: `${scheme}://127.0.0.1:${port}?window=${linkWindow(scenario)}`,
      key,
    }));
    const node = await startNode({
      settings: {
        id: endpoint(RELAY_NODE),
        metrics: `127.0.0.1:${await freePort()}`,
        peers: [{ id: endpoint(SOURCE_NODE), key }, ...sinks],
        links: { maxRedialDelay: '200ms' },
        keys: { import: importsOf(scenario, keys) },
        policy,
      },
    });
    return {
      port: Number(new URL(node.url).port),
      processes: processesOf(node),
      api: node.access,
      log: () => node.up.stderr,
      stop: () => node.stop(),
    };
  },
};
