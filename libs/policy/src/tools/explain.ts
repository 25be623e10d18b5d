import {
  bundleId,
  decodeBundle,
  encodeBundle,
  FORMAT_NAMES,
  nodeOf,
  unlessMalformed,
  type BundleBytes,
  type NodeId,
} from '@caravan/bundle';
import { CryptoUnavailableError } from '@caravan/crypto';
import { admit, submit } from '../enforce/admission.js';
import type { Enforcer, Stage } from '../enforce/enforcer.js';
import type { Rejection } from '../enforce/judgement.js';
import { seal } from '../enforce/sealing.js';
import type { Facts } from '../language/conditions.js';
import type { Policy } from '../language/policy.js';
import type { Ruling } from '../language/rule-list.js';

/** The circumstances in which a bundle is supposed to reach the node. */
export interface Trial {
  /** Whether a local application sends it. */
  readonly local: boolean;
  readonly neighbour: NodeId | undefined;
  readonly tls: boolean;
  readonly link: string;
  /** Default: its security destination, or else its destination. */
  readonly nextHop: NodeId | undefined;
}

export interface ExplainedStage {
  stage: Stage;
  section: string;
  neighbour: string;
  matchedRules: string[];
  /** `rule` is empty where the default gave the setting. */
  settings: { name: string; value: string; rule: string; line: number }[];
}

export interface Explanation {
  bundle: string;
  stages: ExplainedStage[];
  steps: string[];
  result: 'delivered' | 'forwarded' | 'reassembled' | 'waits' | 'refused' | 'undecided';
  reason: string;
  detail: string;
  rule: string;
}

/** Each stage's list of rules, with the settings that are shown even where the default gives them. */
const STAGES = {
  arrival: ['hops', ['require', 'tls']],
  acceptance: ['accept', ['action', 'signed', 'encrypted']],
  protection: ['protect', ['sign', 'encrypt', 'encapsulate']],
  departure: ['hops', ['add', 'tls']],
} as const;

const OTHER_DIRECTION: Partial<Record<Stage, string[]>> = {
  arrival: ['add', 'wrap', 'hash', 'scope'],
  departure: ['require', 'tolerate'],
};

/** As one would write it in the file. */
function spell(value: unknown): string {
  if (Array.isArray(value)) {
    if (value.length === 0) return 'false';
    return value.length === 1 ? spell(value[0]) : `[${value.map(spell).join(', ')}]`;
  }
  if (typeof value !== 'object' || value === null) return String(value);
  const fields = Object.entries(value).map(([name, field]) => `${name}: ${spell(field)}`);
  return fields.length === 0 ? 'true' : `{ ${fields.join(', ')} }`;
}

function explainStage(policy: Policy, stage: Stage, facts: Facts): ExplainedStage {
  const [section, always] = STAGES[stage];
  const ruling = policy[section].rule(facts) as Ruling<Record<string, unknown>>;
  const names = new Set([...always, ...Object.keys(ruling.by)]);
  return {
    stage,
    section,
    neighbour: facts.neighbour ? `${facts.neighbour} (${facts.proven ? 'proven' : 'claimed'})` : '',
    matchedRules: ruling.matched.map(({ label }) => label),
    settings: [...names]
      .filter((name) => !OTHER_DIRECTION[stage]?.includes(name))
      .map((name) => {
        const rule = ruling.matched.find(({ settings }) => name in settings);
        return { name, value: spell(ruling[name]), rule: rule?.label ?? '', line: rule?.line ?? 0 };
      }),
  };
}

type Ending = Pick<Explanation, 'result'> & Partial<Explanation>;

function endingOf({ waits, reason, detail, remedy, rule }: Rejection): Ending {
  return { result: waits ? 'waits' : 'refused', reason, detail: remedy ?? detail, rule };
}

async function follow(bytes: BundleBytes, trial: Trial, node: Enforcer): Promise<Ending> {
  const { local, neighbour, tls, link } = trial;
  const judgement = local
    ? await submit(bytes, node)
    : await admit(bytes, { neighbour, tls, link, formats: FORMAT_NAMES }, node);
  if (!judgement.ok) return endingOf(judgement);
  if (judgement.reassemble) {
    return { result: 'reassembled', detail: 'it is judged once the other fragments are here' };
  }
  const { destination } = judgement.bundle.primary;
  if (node.isLocal(destination)) return { result: 'delivered', detail: `to ${destination}` };
  const nextHop = trial.nextHop ?? judgement.via ?? nodeOf(destination);
  const departure = { nextHop, tls, link, maxBytes: Infinity };
  const sealed = await seal(encodeBundle(judgement.bundle), departure, node);
  return sealed.ok ? { result: 'forwarded', detail: `to ${nextHop}` } : endingOf(sealed);
}

/** Takes a bundle through the very procedures that enforce the policy, and tells what they did. */
export async function explain(
  bytes: BundleBytes,
  trial: Trial,
  node: Enforcer,
): Promise<Explanation> {
  const stages: ExplainedStage[] = [];
  const steps: string[] = [];
  let facts: Facts | undefined;
  const observer = {
    stage: (stage: Stage, seen: Facts) =>
      void stages.push(explainStage(node.policy, stage, (facts = seen))),
    step: (step: string) => void steps.push(step),
  };
  let ending: Ending;
  try {
    ending = await follow(bytes, trial, { ...node, observer });
  } catch (error) {
    if (!(error instanceof CryptoUnavailableError)) throw error;
    ending = { result: 'undecided', detail: error.message };
    // The rules of the later stages can still be shown, as they would be if the keys fit.
    const order = Object.keys(STAGES) as Stage[];
    for (const stage of order.slice(order.indexOf(stages.at(-1)?.stage ?? 'departure') + 1)) {
      if (facts === undefined || (facts.local && stage !== 'acceptance')) break;
      const nextHop = { neighbour: trial.nextHop ?? nodeOf(facts.destination), proven: trial.tls };
      const supposed = stage === 'departure' ? nextHop : { proven: facts.origin === 'link' };
      stages.push(explainStage(node.policy, stage, { ...facts, ...supposed }));
    }
  }
  const bundle = unlessMalformed(() => bundleId(decodeBundle(bytes))) ?? '';
  return { bundle, stages, steps, reason: '', detail: '', rule: '', ...ending };
}
