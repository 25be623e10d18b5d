import { PlanServiceDefinition, RoutingServiceDefinition } from '@caravan/contracts';
import {
  followBatch,
  retryUntil,
  type RunningService,
  type ServiceContext,
} from '@caravan/platform';
import { Bookkeeper } from './bookkeeper.js';
import { operatorHandlers } from './operator.js';
import { PlanStore } from './plan-store.js';
import { linkSchedules } from './schedule.js';

export async function start(context: ServiceContext): Promise<RunningService> {
  const { bus, signal } = context;
  const plans = new PlanStore(context);
  const bookkeeper = new Bookkeeper(context, plans);
  const hearing = bus.hear('routes-changed', () => plans.doubt());
  const servings = [
    bus.serve(RoutingServiceDefinition, {
      route: async (request) => {
        const spans = followBatch('routing.route', request.queries, (query) => query);
        const decisions = await bookkeeper.route(request).catch((error: unknown) => {
          spans?.forEach((span) => span.end('failed'));
          throw error;
        });
        spans?.forEach((span, at) => span.note({ routes: decisions[at]?.hops.length }).end());
        return { decisions };
      },
      schedule: async () => ({
        neighbours: linkSchedules((await plans.current()).router.network, Date.now()),
      }),
    }),
    bus.serve(PlanServiceDefinition, operatorHandlers(context, plans, bookkeeper)),
  ];
  retryUntil(signal, () => plans.current()).catch(() => undefined);
  return {
    async stop() {
      await Promise.all(servings.map((serving) => serving.stop()));
      hearing.unsubscribe();
      bookkeeper.stop();
    },
  };
}
