import { nodeOf, type Eid } from '@caravan/bundle';
import {
  RoutingServiceDefinition,
  type Backlog,
  type NeighbourSchedule,
  type RouteDecision,
  type RouteQuery,
} from '@caravan/contracts';
import { followBatch, type Caller, type ServiceContext } from '@caravan/platform';
import type { Catalogue } from './store/catalogue.js';

const CALL_TIMEOUT_MS = 3000;
/** After a failure, bundles are stored without a route for this long, so that none waits on routing. */
const OUTAGE_MS = 2000;
const MAX_KNOWN_ROUTES = 10_000;
/** An announcement can be missed, so answers are asked for again after this many seconds. */
const FRESH_TICKS = 10;

const NO_ROUTE: RouteDecision = { hops: [], fragmentBytes: 0, stable: false };

function keyOf({ destination, via, previousHop, critical }: RouteQuery): string {
  return `${destination} ${via} ${previousHop} ${critical}`;
}

const asksTheSame = (a: RouteQuery, b: RouteQuery): boolean =>
  a.destination === b.destination &&
  a.via === b.via &&
  a.previousHop === b.previousHop &&
  a.critical === b.critical;

const usual = (query: RouteQuery): boolean => query.excluded.length === 0;

/** Asks the routing service, and remembers the answers that it calls stable. */
export class Router {
  /** Whether bundles without a route, or all that wait, are to be routed again. */
  revisit: 'none' | 'no-route' | 'all' = 'all';
  /** The light times that links have told. */
  readonly lightTimesMs = new Map<string, number>();
  private readonly routing: Caller<typeof RoutingServiceDefinition>;
  private known = new Map<string, RouteDecision>();
  private schedules: Promise<NeighbourSchedule[]> | undefined;
  private readonly embargoes = new Map<string, { nextHop: string; only: string; until: number }>();
  private downUntil = 0;
  private ticks = 0;

  constructor(
    private readonly context: ServiceContext,
    private readonly catalogue: Catalogue,
  ) {
    this.routing = context.bus.caller(RoutingServiceDefinition);
  }

  get isDown(): boolean {
    return performance.now() < this.downUntil;
  }

  routesChanged(): void {
    this.forget();
    this.downUntil = 0;
    this.revisit = 'all';
  }

  /** `leaving` is what the backlog counts although it is among the queries. */
  async route(queries: readonly RouteQuery[], leaving?: Backlog): Promise<RouteDecision[]> {
    const { known } = this;
    let last: { query: RouteQuery; decision: RouteDecision | undefined } | undefined;
    const decisions = queries.map((query) => {
      if (!usual(query) || query.booking !== '') return undefined;
      if (!last || !asksTheSame(last.query, query))
        last = { query, decision: known.get(keyOf(query)) };
      return last.decision;
    });
    const spans = followBatch('custody.route', queries, (query) => query);
    const routes = await this.complete(queries, decisions, known, leaving);
    spans?.forEach((span, at) => {
      const neighbour = routes[at]?.hops.map(({ node }) => node).join(' ');
      span
        .note({ neighbour, remembered: decisions[at] !== undefined })
        .end(neighbour ? undefined : 'no-route');
    });
    return routes;
  }

  /** Asks for the decisions that are not known. */
  private async complete(
    queries: readonly RouteQuery[],
    decisions: readonly (RouteDecision | undefined)[],
    known: Map<string, RouteDecision>,
    leaving: Backlog | undefined,
  ): Promise<RouteDecision[]> {
    const open = queries.filter((_, at) => decisions[at] === undefined);
    if (open.length === 0) return decisions as RouteDecision[];

    const answers = await this.ask(open, leaving);
    open.forEach((query, at) => {
      const answer = answers[at];
      if (answer?.stable && usual(query) && known.size < MAX_KNOWN_ROUTES) {
        known.set(keyOf(query), answer);
      }
    });
    let next = 0;
    return decisions.map((decision) => decision ?? answers[next++] ?? NO_ROUTE);
  }

  /** Nothing if the neighbour is not in the contact plan, or routing is away. */
  async scheduleOf(neighbour: string): Promise<NeighbourSchedule | undefined> {
    this.schedules ??= this.routing.schedule({}, CALL_TIMEOUT_MS).then(
      ({ neighbours }) => neighbours,
      () => [],
    );
    return (await this.schedules).find((schedule) => schedule.neighbour === neighbour);
  }

  /** Keeps custody bundles from a next hop for a while: all, or those for one node. */
  embargo(nextHop: string, only = ''): void {
    const key = `${nextHop} ${only}`;
    if (!this.embargoes.has(key)) this.revisit = 'all';
    const until = performance.now() + this.context.config.custody.embargo;
    this.embargoes.set(key, { nextHop, only, until });
  }

  embargoed(destination: Eid): string[] {
    const applying = [...this.embargoes.values()].filter(
      ({ only }) => only === '' || only === nodeOf(destination),
    );
    return applying.map(({ nextHop }) => nextHop);
  }

  tick(): void {
    if (++this.ticks % FRESH_TICKS === 0 && !this.isDown) this.forget();
    for (const [key, { until }] of this.embargoes) {
      if (performance.now() < until) continue;
      this.embargoes.delete(key);
      this.revisitUnrouted();
    }
  }

  private revisitUnrouted(): void {
    if (this.revisit === 'none') this.revisit = 'no-route';
  }

  private forget(): void {
    this.known = new Map();
    this.schedules = undefined;
  }

  private async ask(queries: RouteQuery[], leaving?: Backlog): Promise<RouteDecision[]> {
    if (!this.isDown) {
      const backlog = this.catalogue.shelves('forwarding').map(({ waitsFor, priority, bytes }) => {
        const same = leaving?.nextHop === waitsFor && leaving.priority === priority;
        return {
          nextHop: waitsFor,
          priority,
          bytes: Math.max(0, bytes - (same ? leaving.bytes : 0)),
        };
      });
      try {
        return (
          await this.routing.route({ queries, backlog, askedAtMs: Date.now() }, CALL_TIMEOUT_MS)
        ).decisions;
      } catch (error) {
        this.context.log.debug({ err: error }, 'routing is away');
        this.downUntil = performance.now() + OUTAGE_MS;
      }
    }
    this.revisitUnrouted();
    return [];
  }
}
