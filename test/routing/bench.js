// `npm run bench:routing`: how long the route search takes on plans of 10,000 contacts.
import { mkdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const CONTACTS = 10_000;
const QUERIES = 200;
const BUNDLES = 20_000;
const DAY_S = 86_400;
const TARGET_MS = 50;

const inRepo = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const outfile = inRepo('.cache/bench-routing.mjs');
mkdirSync(inRepo('.cache'), { recursive: true });
await build({
  entryPoints: [inRepo('libs/cgr/src/index.ts')],
  ...{ outfile, bundle: true, format: 'esm', platform: 'node', external: ['@node-rs/crc32'] },
  banner: {
    js: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);",
  },
});
const { ContactGraph, findRoute, Ledger, parsePlan, Router } = await import(outfile);

let seed = 1;
const below = (limit) => (seed = (seed * 48_271) % 2_147_483_647) % limit;

/** Each shape picks the two nodes of a contact, and the most seconds that it lasts. */
const SHAPES = {
  'ground network, 20 nodes': { nodes: 20, longestS: 900, step: () => 1 + below(19) },
  'constellation, 200 nodes': { nodes: 200, longestS: 900, step: () => 1 + below(199) },
  'long contacts, 200 nodes': { nodes: 200, longestS: DAY_S, step: () => 1 + below(199) },
  'sparse mesh, 1,000 nodes': { nodes: 1000, longestS: DAY_S / 4, step: () => 1 + below(999) },
  'ring, 100 nodes': { nodes: 100, longestS: DAY_S / 8, step: () => (below(2) ? 1 : 99) },
};

function planText({ nodes, longestS, step }) {
  const lines = Array.from({ length: CONTACTS }, () => {
    const [from, start] = [below(nodes), below(DAY_S)];
    const span = `+${start} +${start + 60 + below(longestS)} ${from + 1} ${((from + step()) % nodes) + 1}`;
    return `a contact ${span} ${125_000 * (1 + below(8))}\na range ${span} ${below(3)}`;
  });
  return lines.join('\n');
}

/** In CPU time, that of the garbage collector and compiler included, so that other work does not count. */
function timed(work) {
  const before = process.cpuUsage();
  const result = work();
  const { user, system } = process.cpuUsage(before);
  return [(user + system) / 1000, result];
}

function measure(shape) {
  const text = planText(shape);
  const [loadMs, plan] = timed(() => parsePlan(text, 'bench').anchor(0));
  const graph = new ContactGraph(plan);
  const node = () => `ipn:${2 + below(shape.nodes - 1)}.0`;
  const searches = Array.from({ length: QUERIES }, () => ({
    from: 'ipn:1.0',
    to: node(),
    atMs: below(DAY_S / 2) * 1000,
    bytes: 100_000,
  }));
  // A query's time is the middle one of three rounds. A single run may pay for compiling the code.
  const rounds = [1, 2, 3].map(() =>
    searches.map((search) => timed(() => findRoute(graph, search))),
  );
  const ascending = (values) => values.sort((a, b) => a - b);
  const times = ascending(searches.map((_, at) => ascending(rounds.map((runs) => runs[at][0]))[1]));

  const router = new Router({ self: 'ipn:1.0', aliases: [], peers: [], routes: [] }, plan);
  const destinations = Array.from({ length: 10 }, node);
  const queries = Array.from({ length: BUNDLES }, (_, at) => ({
    ...{ destination: destinations[at % 10], via: '', previousHop: '', excluded: [], booking: '' },
    ...{ sizeBytes: 1000, priority: 64, expiresAtMs: 0, critical: false, mayFragment: true },
  }));
  const [routingMs] = timed(() => router.route(queries, [], new Ledger('ipn:1.0'), 0));
  const round = (value) => Number(value.toFixed(1));
  return {
    'load ms': round(loadMs),
    'routes found': rounds[0].filter(([, route]) => route).length,
    'median ms': round(times[QUERIES / 2]),
    'slowest ms': round(times.at(-1)),
    'slowest run ms': round(Math.max(...rounds.flat().map(([ms]) => ms))),
    'booked µs/bundle': round((routingMs * 1000) / BUNDLES),
    searches: router.searches,
  };
}

const results = Object.fromEntries(
  Object.entries(SHAPES).map(([name, shape]) => [name, measure(shape)]),
);
if (process.argv.includes('--json')) console.log(JSON.stringify(results));
else {
  console.log(
    `${CONTACTS} contacts, ${QUERIES} uncached queries, then ${BUNDLES} bundles through the cache`,
  );
  console.log(`CPU time, with Node ${process.version} on ${cpus()[0]?.model}`);
  console.table(results);
}
const missed = Object.values(results).some((result) => result['slowest ms'] >= TARGET_MS);
console.error(`The target of ${TARGET_MS} ms for a query is ${missed ? 'missed' : 'met'}.`);
process.exitCode = missed ? 1 : 0;
