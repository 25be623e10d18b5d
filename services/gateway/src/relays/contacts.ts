import {
  ContactsApiServiceService,
  CustodyServiceDefinition,
  Holding,
  PlanServiceDefinition,
  type Backlogs,
  type QueueSummary,
} from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import { defineArea, type Area } from '../area.js';

const TIMEOUT_MS = 30_000;
const INVENTORY_TIMEOUT_MS = 2000;

function backlogOf(queues: readonly QueueSummary[] | undefined): Backlogs | undefined {
  return (
    queues && {
      queues: queues.map(({ waitsFor, priority, bytes }) => ({
        nextHop: waitsFor,
        priority,
        bytes,
      })),
    }
  );
}

export function contactsRelay({ bus }: ServiceContext): Area {
  const routing = bus.caller(PlanServiceDefinition);
  const custody = bus.caller(CustodyServiceDefinition);
  /** Only custody knows what has left since routing was last asked. */
  const forwardingQueues = (): Promise<QueueSummary[] | undefined> =>
    custody.inventory({}, INVENTORY_TIMEOUT_MS).then(
      ({ queues }) => queues.filter(({ holding }) => holding === Holding.FORWARDING),
      () => undefined,
    );

  return defineArea(ContactsApiServiceService, {
    listContacts: {
      role: 'viewer',
      async run({ filter }) {
        const queues = await forwardingQueues();
        const { schedule } = await routing.readPlan({ filter, backlog: backlogOf(queues) });
        const neighbours = new Map(schedule?.neighbours.map((one) => [one.node, one]));
        for (const { waitsFor, bundles, bytes } of queues ?? []) {
          const neighbour = neighbours.get(waitsFor);
          if (neighbour === undefined) continue;
          neighbour.waitingBundles += bundles;
          neighbour.waitingBytes += bytes;
        }
        return { schedule };
      },
    },
    changeContacts: {
      role: 'operator',
      run: ({ change }, caller) => routing.revisePlan({ change, actor: caller.holder }, TIMEOUT_MS),
    },
    exportContacts: { role: 'viewer', run: () => routing.printPlan({}, TIMEOUT_MS) },
    explainRoute: {
      role: 'viewer',
      run: async ({ query }) =>
        routing.tryRoute({ query, backlog: backlogOf(await forwardingQueues()) }),
    },
  });
}
