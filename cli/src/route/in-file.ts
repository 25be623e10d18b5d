// A route in a plan's file, with nothing else booked on its contacts.
import type { NodeId } from '@caravan/bundle';
import {
  ContactGraph,
  findRoute,
  finite,
  resolveMoment,
  routeOf,
  type Hop,
  type Moment,
  type Route,
  type Search,
} from '@caravan/cgr';
import { formatBytes, formatDuration, plural } from '@caravan/wording';
import { openPlan } from '../contacts/plan-file.js';
import { dateClock, relativeClock, secondsIn, type Clock } from '../contacts/wording.js';
import { NegativeAnswer, UsageError } from '../exit.js';
import { print, printJson } from '../terminal/output.js';
import { printable } from '../terminal/text.js';
import { printSteps, stepsAsJson, type Step } from './hops.js';

export interface FileQuestion {
  readonly plan: string;
  readonly from: NodeId;
  readonly to: NodeId;
  readonly at?: Moment | undefined;
  readonly size: number;
  readonly via?: NodeId | undefined;
  readonly previous?: NodeId | undefined;
  readonly lifetime?: number | undefined;
  readonly timeZero?: number | undefined;
  readonly json?: boolean | undefined;
}

/** The most other next hops that are compared with the best. */
const MAX_ALTERNATIVES = 64;
const MAX_ALTERNATIVES_SHOWN = 3;

/** As nodes do it: the best route to the security destination, which then chooses its own. */
function routeThrough(
  graph: ContactGraph,
  search: Search,
  via: NodeId | undefined,
): Route | undefined {
  if (via === undefined || via === search.from) return findRoute(graph, search);
  const first = findRoute(graph, { ...search, to: via });
  const onward = {
    from: via,
    to: search.to,
    bytes: search.bytes,
    avoid: first?.hops.at(-1)?.edge.from,
  };
  const second = first && findRoute(graph, { ...onward, atMs: first.arrivalMs });
  return second && routeOf([...first.hops, ...second.hops], search.atMs);
}

function whyNone(graph: ContactGraph, search: Search, { via }: FileQuestion, clock: Clock): string {
  const unknown = [search.from, search.to, via].find((node) => node && graph.placeOf(node) < 0);
  const exists = (change: Partial<Search>): boolean =>
    routeThrough(graph, { ...search, ...change }, via) !== undefined;
  if (unknown) return `the plan does not name ${unknown}`;
  if (exists({ bytes: 0 }))
    return `none can carry ${formatBytes(search.bytes)} in one piece; a node would fragment the bundle if it may`;
  if (exists({ avoid: undefined })) return `each leads back through ${search.avoid}`;
  if (exists({ atMs: 0, bytes: 0 }))
    return `the contacts that lead there are missed by ${clock(search.atMs)}`;
  return 'no chain of contacts leads there';
}

function stepOf({ edge, contact, departureMs, arrivalMs }: Hop, bytes: number): Step {
  const lightTimeMs = Math.max(
    0,
    arrivalMs - departureMs - (bytes * 1000) / contact.bytesPerSecond,
  );
  const [endMs, bytesPerSecond] = [finite(contact.endMs), finite(contact.bytesPerSecond)];
  return {
    from: edge.from,
    to: edge.to,
    startMs: contact.startMs,
    endMs,
    bytesPerSecond,
    lightTimeMs,
    departureMs,
    arrivalMs,
  };
}

function shortfall(other: Route, best: Route): string {
  if (other.arrivalMs > best.arrivalMs)
    return `arrives ${formatDuration(other.arrivalMs - best.arrivalMs)} later`;
  if (other.hops.length > best.hops.length)
    return `arrives as early, but takes ${plural(other.hops.length, 'hop')}`;
  if (other.terminationMs < best.terminationMs) return 'is as good, but ends sooner';
  return 'is as good, but its next hop has the higher number';
}

function printAlternatives(graph: ContactGraph, search: Search, best: Route): void {
  const others = graph
    .edgesFrom(search.from)
    .filter((edge) => edge !== best.hops[0]?.edge)
    .slice(0, MAX_ALTERNATIVES)
    .flatMap(({ to }) => findRoute(graph, { ...search, nextHop: to }) ?? [])
    .sort((a, b) => a.arrivalMs - b.arrivalMs || a.hops.length - b.hops.length);
  if (others.length === 0) print('No other next hop leads there.');
  for (const other of others.slice(0, MAX_ALTERNATIVES_SHOWN)) {
    print(printable(`The best route through ${other.hops[0]?.edge.to} ${shortfall(other, best)}.`));
  }
}

export function routeInFile(question: FileQuestion): void {
  const { from, to, size: bytes, via, lifetime = Infinity } = question;
  const { plan, dated } = openPlan(question.plan, question.timeZero);
  const { timeZeroMs } = plan;
  if (question.at?.absolute && !dated) {
    throw new UsageError(
      'the plan has only relative times; give --at in seconds, or add --time-zero DATE',
    );
  }
  const graph = new ContactGraph(plan);
  const clock = dated ? dateClock : relativeClock(timeZeroMs);
  const atMs = question.at ? resolveMoment(question.at, timeZeroMs) : timeZeroMs;
  const search: Search = { from, to, atMs, bytes, avoid: question.previous };
  const route = routeThrough(graph, search, via);
  const timeZero = dated ? dateClock(timeZeroMs) : null;
  if (route === undefined || route.arrivalMs > atMs + lifetime) {
    const reason = route
      ? `the bundle would expire before the earliest arrival, at ${clock(route.arrivalMs)}`
      : whyNone(graph, search, question, clock);
    if (question.json)
      printJson({ arrival: null, ...stepsAsJson([], timeZeroMs), timeZero, reason });
    throw new NegativeAnswer(`there is no route from ${from} to ${to}: ${reason}`);
  }
  const steps = route.hops.map((hop) => stepOf(hop, bytes));
  const arrival = secondsIn(route.arrivalMs - timeZeroMs);
  if (question.json) return printJson({ arrival, ...stepsAsJson(steps, timeZeroMs), timeZero });
  const when = dated
    ? `${clock(route.arrivalMs)}, ${arrival} s from time zero`
    : clock(route.arrivalMs);
  print(printable(`From ${from} to ${to} in ${plural(steps.length, 'hop')}, arriving at ${when}.`));
  if (steps.length === 0) return;
  printSteps(steps, atMs, clock);
  if (via === undefined) printAlternatives(graph, search, route);
}
