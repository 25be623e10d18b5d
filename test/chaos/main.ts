import { randomInt } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { releaseAll, REPO_ROOT } from '../harness/index.js';
import { ACKNOWLEDGE_BEFORE_WRITE, copyOfBuild } from './builds.js';
import { KIND_NAMES } from './faults.js';
import { startNetwork, type Network } from './network.js';
import { scheduleOf, type Mix } from './schedule.js';
import { runTrial } from './trial.js';
import { breachesOf, describeRound, RESUME_LIMIT_MS, summaryOf } from './verdict.js';

const USAGE = `npm run chaos -- [OPTION]...

  --seed N       decides the faults, their timing and the payloads (default: a new one)
  --bundles N    send at least so many (default: 100000)
  --faults N     (default: 200)
  --overlap N    the most faults at one time (default: 4)
  --kinds A,B    only these: ${KIND_NAMES.join(', ')}
  --mutant       run a build that acknowledges before it writes, which must fail
  --logs DIR     where the logs go (default: .cache/chaos/logs)`;

interface Options extends Mix {
  readonly bundles: number;
  readonly mutant: boolean;
  readonly logs: string;
}

function readOptions(): Options {
  const text = (value: string) => ({ type: 'string', default: value }) as const;
  const { values } = parseArgs({
    options: {
      seed: text(`${randomInt(1, 2 ** 31)}`),
      bundles: text('100000'),
      faults: text('200'),
      overlap: text('4'),
      kinds: text(KIND_NAMES.join()),
      logs: text(join(REPO_ROOT, '.cache/chaos/logs')),
      mutant: { type: 'boolean', default: false },
      help: { type: 'boolean' },
    },
  });
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const [seed, bundles, faults, overlap] = (['seed', 'bundles', 'faults', 'overlap'] as const).map(
    (name) => {
      if (/^[1-9]\d{0,9}$/.test(values[name])) return Number(values[name]);
      throw new Error(`--${name} is ${JSON.stringify(values[name])}; give a whole number from 1`);
    },
  );
  const kinds = values.kinds.split(',');
  const unknown = kinds.find((kind) => !KIND_NAMES.includes(kind));
  if (unknown !== undefined) throw new Error(`${JSON.stringify(unknown)} is no kind of fault`);
  return { seed, bundles, faults, overlap, kinds, mutant: values.mutant, logs: values.logs };
}

function keepLogs({ sites, servers }: Network, folder: string): void {
  mkdirSync(folder, { recursive: true });
  for (const { name, log } of sites) writeFileSync(join(folder, `${name}.log`), log);
  servers.forEach(({ log }, at) => writeFileSync(join(folder, `server-${at}.log`), log));
}

async function run(options: Options, signal: AbortSignal): Promise<number> {
  const { seed, bundles, logs } = options;
  console.error(`Starting three nodes. Seed: ${seed}`);
  const network = await startNetwork(copyOfBuild(options.mutant ? ACKNOWLEDGE_BEFORE_WRITE : []));
  if (!network.disks) console.error('No disk is filled: `unshare` cannot mount a small one here.');
  const rounds = scheduleOf(network, options);
  console.error(`${options.faults} faults in ${rounds.length} rounds`);
  const outcome = await runTrial(network, {
    ...{ seed, bundles, rounds, signal },
    onRound(result) {
      const place = `${rounds.indexOf(result.round) + 1}/${rounds.length}`;
      console.error(`${new Date().toJSON().slice(11, 21)} ${place} ${describeRound(result)}`);
      keepLogs(network, logs);
    },
  }).finally(() => keepLogs(network, logs));
  const breaches = breachesOf(outcome, RESUME_LIMIT_MS);
  console.log(`\n${summaryOf(outcome)}\n`);
  for (const breach of breaches) console.log(`FAILED: ${breach}`);
  console.log(`Seed ${seed} ${breaches.length > 0 ? 'failed' : 'passed'}. Logs: ${logs}`);
  return breaches.length > 0 ? 1 : 0;
}

async function end(status: number): Promise<void> {
  await releaseAll();
  process.exit(status);
}

let options: Options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${(error as Error).message}\n\n${USAGE}`);
  process.exit(2);
}
// Ctrl-C reaches the nodes too, so only SIGTERM leaves something to check.
const stopping = new AbortController();
process.once('SIGINT', () => void end(1)).once('SIGTERM', () => stopping.abort());
await end(await run(options, stopping.signal).catch((error: unknown) => (console.error(error), 1)));
