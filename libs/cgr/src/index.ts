export { EMPTY_PLAN, finite, lastEndMs, MAX_PLAN_ENTRIES, volumeOf } from './plan.js';
export type { Plan } from './plan.js';
export type { Draft } from './plans/draft.js';
export { mergePlans, removeContacts } from './plans/edits.js';
export { parsePlan, readPlanText } from './plans/read.js';
export {
  parseDate,
  parseDuration,
  parseMoment,
  parseNode,
  resolve as resolveMoment,
  ValueError,
  type Moment,
} from './plans/values.js';
export { planJsonSchema, writeYaml } from './plans/yaml.js';
export { Ledger, STORING_MS, type LedgerState } from './routing/ledger.js';
export type { Network, Surroundings } from './routing/network.js';
export type { Query } from './routing/planner.js';
export { Router, type Decision, type NextHop } from './routing/router.js';
export { StaticRoutes } from './routing/static-routes.js';
export { CACHE_TOLERANCE_MS, RouteCache } from './search/cache.js';
export type { Edge } from './search/edge.js';
export { ContactGraph } from './search/graph.js';
export { routeOf, type Hop, type Passage, type Route } from './search/route.js';
export { findRoute, type Search } from './search/search.js';
export { timeline } from './search/timeline.js';
