import { compileEidPattern, nodeOf, type Eid, type EidMatcher, type NodeId } from '@caravan/bundle';

export interface StaticRoute {
  /** An endpoint, a node or a pattern. `*` makes a default route. */
  readonly to: string;
  readonly via: NodeId;
}

/** An endpoint is more exact than any pattern, and a node is as exact as the pattern for its endpoints. */
function exactness(pattern: string): number {
  if (pattern.includes('*')) return pattern.replaceAll('*', '').length;
  const node = nodeOf(pattern as Eid);
  if (node !== pattern.replace(/\/$/, '')) return Number.MAX_SAFE_INTEGER;
  return node.startsWith('ipn:') ? node.length - 1 : node.length + 1;
}

export class StaticRoutes {
  private readonly routes: (StaticRoute & { readonly matches: EidMatcher })[];

  constructor(routes: readonly StaticRoute[]) {
    this.routes = routes
      .map((route) => ({ ...route, matches: compileEidPattern(route.to) }))
      .sort((a, b) => exactness(b.to) - exactness(a.to));
  }

  /** Whether a route that names this very node leads to it through another. */
  leadElsewhere(node: NodeId): boolean {
    const own = this.matching(node).find(({ to }) => exactness(to) >= exactness(node));
    return own !== undefined && own.via !== node;
  }

  /** The most exact first, and equals in the order of the configuration. */
  matching(destination: Eid): StaticRoute[] {
    return this.routes.filter(({ matches }) => matches(destination));
  }
}
