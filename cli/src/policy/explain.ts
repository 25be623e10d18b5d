import { nodeOf, toBundleBytes, type Eid, type NodeId } from '@caravan/bundle';
import { policyApi } from '@caravan/client';
import type { PolicyExplanation } from '@caravan/contracts';
import { CryptoUnavailableError, type Crypto } from '@caravan/crypto';
import { readText } from '@caravan/documents';
import { cryptoFromFiles } from '@caravan/keys';
import { configSchema } from '@caravan/platform';
import { explain, Policy, STRICT_POLICY, type Enforcer, type Trial } from '@caravan/policy';
import { readBundleFile, type BundleFile } from '../bundle-files.js';
import { hasNode, withConnection, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { print, printJson, printTable } from '../terminal/output.js';
import { paint, printable } from '../terminal/text.js';
import { policyInForce } from './running-node.js';

interface Options extends NodeOptions {
  readonly from?: NodeId;
  readonly local?: boolean;
  readonly tls?: boolean;
  readonly link: string;
  readonly nextHop?: NodeId;
  readonly policy?: string;
  readonly id?: readonly NodeId[];
  readonly key?: readonly string[];
  readonly json?: boolean;
}

/** A larger bundle does not fit a message on the node's bus. */
const MAX_TRIAL_BYTES = 3 * 2 ** 20;

function withoutKeys(advice: string): Crypto {
  const away = (): Promise<never> =>
    Promise.reject(new CryptoUnavailableError(`the rest depends on keys; ${advice}`));
  return {
    mac: away,
    verifyMac: away,
    sign: away,
    verifySignature: away,
    encrypt: away,
    decrypt: away,
  };
}

/** A node that holds everything in memory, and has the default limits. */
function imaginedNode(policy: Policy, ids: readonly NodeId[], crypto: Crypto): Enforcer {
  const inMemory = (): never => {
    throw new RangeError('a bundle from a file has no stored payload');
  };
  const scheme = (eid: Eid): string => eid.slice(0, eid.indexOf(':'));
  return {
    policy,
    crypto,
    payloads: { inlineBytes: Infinity, read: inMemory, write: inMemory },
    limits: configSchema.shape.securityLimits.parse({}),
    peers: [],
    isLocal: (endpoint) => ids.includes(nodeOf(endpoint)),
    idFor: (endpoint) => ids.find((id) => scheme(id) === scheme(endpoint)) ?? (ids[0] as NodeId),
    nowMs: () => Date.now(),
    nextSequence: () => Promise.resolve(0),
    affordsRsa: () => true,
    isRotating: () => Promise.resolve(false),
  };
}

async function tryOut({ bytes, bundle }: BundleFile, options: Options): Promise<PolicyExplanation> {
  const { local = false, tls = false, link, from: neighbour, nextHop } = options;
  const trial: Trial = { local, tls, link, neighbour, nextHop };
  const given =
    options.policy === undefined ? undefined : new Policy(options.policy, readText(options.policy));
  const here = async (
    policy: Policy,
    ids: readonly NodeId[],
    advice: string,
  ): Promise<PolicyExplanation> => {
    const crypto = options.key ? await cryptoFromFiles(options.key) : withoutKeys(advice);
    return explain(toBundleBytes(bytes), trial, imaginedNode(policy, ids, crypto));
  };
  if (options.id || !hasNode(options)) {
    const { source, destination } = bundle.primary;
    const ids = options.id ?? [nodeOf(local ? source : destination)];
    const policy = given ?? new Policy('the default policy', STRICT_POLICY);
    return here(policy, ids, 'name a running node with --data DIR, or give --key FILE');
  }
  return withConnection(options, async (node) => {
    if (options.key || bytes.length > MAX_TRIAL_BYTES) {
      const { policy, ids } = await policyInForce(node);
      return here(given ?? policy, ids, 'a node tries bundles up to 3 MiB, so give --key FILE');
    }
    const { explanation } = await policyApi(node).explainPolicy({
      trial: {
        ...trial,
        bundle: bytes,
        neighbour: neighbour ?? '',
        nextHop: nextHop ?? '',
        policyFile: given?.file ?? '',
        policyText: given?.text ?? '',
      },
    });
    return explanation as PolicyExplanation;
  });
}

function show({ bundle, stages, steps, result, reason, detail, rule }: PolicyExplanation): void {
  print(printable(bundle));
  for (const { stage, section, neighbour, matchedRules, settings } of stages) {
    const side = stage === 'departure' ? 'to' : 'from';
    const matched =
      matchedRules.length > 0 ? `matches ${matchedRules.join(', ')}` : 'no rule matches';
    print(printable(`${stage}${neighbour && ` ${side} ${neighbour}`}: in ${section}, ${matched}`));
    const rows = settings.map(({ name, value, rule: by, line }) => [
      `${name}: ${value}`,
      { text: by ? `${by}, line ${line}` : 'default', colour: 'dim' as const },
    ]);
    printTable([], rows, '  ');
  }
  if (steps.length > 0) print('steps');
  steps.forEach((step, at) => print(printable(`  ${at + 1}. ${step}`)));
  const colour =
    result === 'refused' ? 'red' : ['waits', 'undecided'].includes(result) ? 'yellow' : 'green';
  const cause = reason && ` (${reason}${rule && `, rule ${rule}`})`;
  print(`${paint(colour, result)}${printable(`${cause}: ${detail}`)}`);
}

export async function explainCommand(file: string, options: Options): Promise<void> {
  const explanation = await tryOut(await readBundleFile(file), options);
  if (options.json) printJson(explanation);
  else show(explanation);
  if (explanation.result === 'refused') throw new NegativeAnswer('the bundle would be refused');
}
