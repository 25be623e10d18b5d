import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, networkInterfaces, totalmem, type } from 'node:os';
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { findNatsServer } from '@caravan/platform';
import { releaseAll } from '../harness/resources.js';
import { AT_REST } from './at-rest.js';
import { contest, isAvailable, type Schedule } from './contest.js';
import { publish } from './publish.js';
import { figure, tables, type Results } from './report.js';
import { WORKLOADS } from './workloads.js';

const NAMES = [...WORKLOADS.map(({ name }) => name), ...Object.keys(AT_REST)];
const USAGE = `Usage: npm run bench -- [WORKLOAD]... [--runs N] [--seconds N] [--json FILE]
       npm run bench -- --publish FILE

  --runs N        runs that count, after a longer one to warm up (default 3)
  --seconds N     the length of a run (default 3)
  --json FILE     also write the results there
  --publish FILE  put such results into docs/performance.md, and measure nothing

Workloads (default: those that have a target; "all" for every one):
${WORKLOADS.map(({ name, title }) => `  ${name.padEnd(14)}${title}`).join('\n')}
  token         RSA-2048 signatures by the bare token
  start         The time to start, and idle memory`;

function refuse(problem: string): never {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments(): Schedule & { names: string[]; json?: string; publish?: string } {
  const text = { type: 'string' } as const;
  const options = {
    runs: text,
    seconds: text,
    json: text,
    publish: text,
    help: { type: 'boolean' },
  } as const;
  let parsed;
  try {
    parsed = parseArgs({ options, allowPositionals: true });
  } catch (error) {
    refuse((error as Error).message);
  }
  const { values, positionals } = parsed;
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const [runs, seconds] = [Number(values.runs ?? 3), Number(values.seconds ?? 3)];
  if (!Number.isInteger(runs) || runs < 1) refuse('--runs takes a whole number from 1');
  if (!(seconds > 0 && seconds <= 600)) refuse('--seconds takes a number above 0, up to 600');
  const unknown = positionals.find((name) => name !== 'all' && !NAMES.includes(name));
  if (unknown !== undefined) refuse(`there is no workload "${unknown}"`);
  const usual = WORKLOADS.filter(({ target }) => target).map(({ name }) => name);
  const names = positionals.includes('all') ? NAMES : positionals.length > 0 ? positionals : usual;
  return { ...values, runs, seconds, names };
}

function machine({ runs, seconds }: Schedule): string {
  const nats = findNatsServer();
  const flushing = nats?.canFlush ? 'flushing every write' : 'which cannot flush';
  return (
    `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${type()}, ` +
    `Node.js ${process.versions.node}, NATS ${nats?.version} ${flushing}. ` +
    `Medians of ${runs} runs of ${seconds} s.`
  );
}

/** Says which peers are missing, and keeps HDTN, which listens on every interface, off the network. */
function checkPeers(names: readonly string[]): void {
  const contenders = WORKLOADS.flatMap((each) =>
    names.includes(each.name) ? each.contenders : [],
  );
  for (const { name, variable } of new Set(
    contenders.filter((each) => !isAvailable(each)).map(({ kind }) => kind),
  )) {
    console.error(`${variable} is not set: Caravan runs alone, without ${name}`);
  }
  const isExposed = Object.values(networkInterfaces()).some((all) =>
    all?.some(({ internal }) => !internal),
  );
  if (isExposed && contenders.some((each) => each.kind.name === 'HDTN' && isAvailable(each))) {
    console.error(
      'HDTN listens on every interface: run this in a network namespace with only loopback',
    );
    process.exit(2);
  }
}

async function measure(
  names: readonly string[],
  schedule: Schedule,
  json?: string,
): Promise<Results> {
  const { runs, seconds } = schedule;
  const results: Results = {
    machine: machine(schedule),
    runs,
    seconds,
    workloads: [],
    figures: [],
  };
  for (const name of names) {
    const workload = WORKLOADS.find((each) => each.name === name);
    try {
      if (workload === undefined) {
        results.figures.push(...(await AT_REST[name as keyof typeof AT_REST](schedule)));
        continue;
      }
      const result = await contest(workload, schedule);
      results.workloads.push(result);
      const rates = result.standings.map(
        ({ label, perSecond }) => `${label} ${figure(perSecond)}/s`,
      );
      console.error(`${workload.title}: ${rates.join(', ')}`);
    } catch (error) {
      console.error(`${name} failed: ${(error as Error).message}`);
      process.exitCode = 1;
    } finally {
      if (json !== undefined) writeFileSync(json, `${JSON.stringify(results, null, 2)}\n`);
    }
  }
  return results;
}

const { names, json, publish: published, ...schedule } = readArguments();
if (published === undefined) {
  process.once('SIGINT', () => void releaseAll().then(() => process.exit(130)));
  // As in the services: otherwise V8 marks this whole heap for every few large bundles.
  setFlagsFromString('--heap-growing-percent=300');
  checkPeers(names);
  const results = await measure(names, schedule, json);
  console.log(['', results.machine, ...Object.values(tables(results))].join('\n\n').slice(1));
} else {
  publish(JSON.parse(readFileSync(published, 'utf8')) as Results);
}
// The ports that the harness has reserved would keep the process alive.
process.exit();
