// Shows and changes the plan, and explains routes, for gateway.
import { EidError, parseEid } from '@caravan/bundle';
import { Ledger, parseNode, timeline, ValueError, writeYaml, type Edge } from '@caravan/cgr';
import type { Backlogs, PlanInForce, PlanServiceDefinition, RouteQuery } from '@caravan/contracts';
import { DocumentError } from '@caravan/documents';
import {
  InvalidRequestError,
  isOwnEndpoint,
  type Handlers,
  type ServiceContext,
} from '@caravan/platform';
import type { Bookkeeper } from './bookkeeper.js';
import type { InForce, PlanStore } from './plan-store.js';
import { checkedTime, revisionFor } from './revisions.js';
import { describeContact, describeNeighbours } from './schedule.js';

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 5000;

function asRequest<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    const isCallers = [DocumentError, EidError, ValueError].some((kind) => error instanceof kind);
    throw isCallers ? new InvalidRequestError((error as Error).message) : error;
  }
}

function describePlan({ head, plan }: InForce): PlanInForce {
  const { revision, file, change, changedBy, changedAtMs } = head;
  const { timeZeroMs, contacts, nodes } = plan;
  return {
    revision,
    file,
    change,
    changedBy,
    changedAtMs,
    timeZeroMs,
    contacts: contacts.length,
    nodes: nodes.length,
  };
}

function checkedQuery({ config }: ServiceContext, query: RouteQuery | undefined): RouteQuery {
  if (
    query === undefined ||
    !(query.sizeBytes >= 0 && query.sizeBytes <= Number.MAX_SAFE_INTEGER / 2)
  ) {
    throw new InvalidRequestError('give a destination, and a size that a bundle can have');
  }
  const [destination, via] = [parseEid(query.destination), query.via && parseNode(query.via)];
  if (via === '' && isOwnEndpoint(config, destination)) {
    throw new InvalidRequestError(`${destination} is on this node, and needs no route`);
  }
  return {
    ...query,
    destination,
    via,
    previousHop: query.previousHop && parseNode(query.previousHop),
    booking: '',
  };
}

export function operatorHandlers(
  context: ServiceContext,
  plans: PlanStore,
  bookkeeper: Bookkeeper,
): Handlers<typeof PlanServiceDefinition> {
  const { config } = context;

  async function look(backlog: Backlogs | undefined): Promise<[InForce, Ledger, number]> {
    plans.doubt();
    const [inForce, ledger] = await Promise.all([plans.current(), bookkeeper.ledger()]);
    const nowMs = Date.now();
    if (backlog) inForce.router.reconcile(ledger, backlog.queues, nowMs);
    return [inForce, ledger, nowMs];
  }

  return {
    async readPlan({ filter, backlog }) {
      const [inForce, ledger, nowMs] = await look(backlog);
      const { network } = inForce.router;
      const named = filter?.node ? asRequest(() => parseNode(filter.node)) : config.id;
      const node = isOwnEndpoint(config, named) ? config.id : named;
      const isShown = ({ from, to }: Edge): boolean =>
        !(from === config.id && network.open.has(to)) &&
        (filter?.all || from === node || to === node);
      const period = {
        startMs: checkedTime(filter?.fromMs, 'the start of the period') ?? nowMs,
        endMs: checkedTime(filter?.untilMs, 'the end of the period') ?? Infinity,
      };
      const limit = Math.min(filter?.limit || DEFAULT_LIMIT, MAX_LIMIT);
      const { passages, more } = timeline(network.graph.edges().filter(isShown), period, limit);
      const schedule = {
        plan: describePlan(inForce),
        node: config.id,
        nowMs,
        contacts: passages.map((passage) => describeContact(passage, nowMs, ledger)),
        more,
        neighbours: describeNeighbours(config, network, nowMs, ledger),
        queuesKnown: backlog !== undefined,
      };
      return { schedule };
    },

    async revisePlan({ change, actor }) {
      const revise = asRequest(() => revisionFor(change, plans.configured));
      const { inForce, warnings } = await plans.change(actor, (earlier) =>
        asRequest(() => revise(earlier)),
      );
      const { plan, router } = inForce;
      if (plan.nodes.length > 0 && !router.network.names(config.id)) {
        warnings.push(`the plan does not name this node, ${config.id}, so all its links stay open`);
      }
      await context.audit.flush();
      return { outcome: { plan: describePlan(inForce), warnings } };
    },

    async printPlan() {
      plans.doubt();
      return { yaml: writeYaml((await plans.current()).plan) };
    },

    async tryRoute({ query, backlog }) {
      const trial = asRequest(() => checkedQuery(context, query));
      const [{ router, plan }, ledger, nowMs] = await look(backlog);
      const copy = new Ledger(config.id, ledger.state);
      const { hops = [], fragmentBytes = 0 } =
        router.route([trial], backlog?.queues ?? [], copy, nowMs).decisions[0] ?? {};
      const choices = hops.map(({ node, basis, route }) => ({
        nextHop: node,
        basis,
        steps: (route?.hops ?? []).map((hop) => ({
          contact: describeContact(hop, hop.departureMs, ledger),
          departureMs: hop.departureMs,
          arrivalMs: hop.arrivalMs,
        })),
      }));
      return {
        explanation: {
          node: config.id,
          nowMs,
          timeZeroMs: plan.timeZeroMs,
          choices,
          fragmentBytes,
        },
      };
    },
  };
}
