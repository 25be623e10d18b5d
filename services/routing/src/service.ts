import { compileEidPattern, type Eid } from '@caravan/bundle';
import { RoutingServiceDefinition, type RouteDecision, type RouteQuery } from '@caravan/contracts';
import type { RunningService, ServiceContext } from '@caravan/platform';

export async function start({ bus, config }: ServiceContext): Promise<RunningService> {
  const routes = [...config.peers.map(({ id }) => ({ to: id, via: id })), ...config.routes].map(
    ({ to, via }) => ({ matches: compileEidPattern(to), via }),
  );
  const decide = (query: RouteQuery): RouteDecision => {
    const route = routes.find(
      ({ matches, via }) =>
        matches((query.via || query.destination) as Eid) &&
        via !== query.previousHop &&
        !query.excluded.includes(via),
    );
    const hops = route ? [{ node: route.via, leaveByMs: 0, arrivalMs: 0, booking: '' }] : [];
    return { hops, fragmentBytes: 0, stable: query.excluded.length === 0 };
  };
  const serving = bus.serve(RoutingServiceDefinition, {
    route: ({ queries }) => ({ decisions: queries.map(decide) }),
    schedule: () => ({ neighbours: [] }),
  });
  bus.announce('routes-changed');
  return serving;
}
