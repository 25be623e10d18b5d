// The route that a running node would choose now, with its queues, bookings and static routes.
import { contactsApi } from '@caravan/client';
import type { RouteChoice, RouteQuery } from '@caravan/contracts';
import { formatBytes, fromNow } from '@caravan/wording';
import { withConnection, type NodeOptions } from '../connect.js';
import { dateClock, secondsIn } from '../contacts/wording.js';
import { NegativeAnswer } from '../exit.js';
import { print, printJson } from '../terminal/output.js';
import { printable } from '../terminal/text.js';
import { printSteps, stepsAsJson, type Step } from './hops.js';

function stepsOf({ steps }: RouteChoice): Step[] {
  return steps.flatMap(({ contact, ...times }) => (contact ? { ...contact, ...times } : []));
}

function basisOf({ basis }: RouteChoice): string {
  if (basis === 'neighbour') return 'a neighbour whose link is always open';
  if (basis === 'plan') return 'by the contact plan';
  return basis === '*' ? 'by the default route' : `by the static route for ${basis}`;
}

export async function routeOnNode(
  query: RouteQuery,
  options: NodeOptions & { readonly json?: boolean | undefined },
): Promise<void> {
  const { explanation } = await withConnection(options, (node) =>
    contactsApi(node).explainRoute({ query }),
  );
  const {
    choices = [],
    nowMs = 0,
    timeZeroMs = 0,
    fragmentBytes = 0,
    node = '',
  } = explanation ?? {};
  const asJson = (choice: RouteChoice): Record<string, unknown> => {
    const arrivalMs = choice.basis === 'plan' ? choice.steps.at(-1)?.arrivalMs : undefined;
    const arrival = arrivalMs === undefined ? null : secondsIn(arrivalMs - timeZeroMs);
    return {
      arrival,
      ...stepsAsJson(stepsOf(choice), timeZeroMs),
      nextHop: choice.nextHop,
      basis: choice.basis,
    };
  };
  if (options.json) {
    const [best = { arrival: null, ...stepsAsJson([], timeZeroMs) }, ...copies] =
      choices.map(asJson);
    printJson({ ...best, timeZero: dateClock(timeZeroMs), fragmentBytes, copies });
  }
  if (choices.length === 0) {
    throw new NegativeAnswer(
      `${node} has no route to ${query.via || query.destination} for this bundle, which would wait for one; ` +
        'see `caravan contacts`, and `peers` and `routes` in the configuration',
    );
  }
  if (options.json) return;
  for (const choice of choices) {
    const last = choice.steps.at(-1);
    const arrives = last
      ? ` It reaches ${last.contact?.to} ${fromNow(last.arrivalMs, nowMs)}.`
      : '';
    print(printable(`The next hop is ${choice.nextHop}, ${basisOf(choice)}.${arrives}`));
    if (last) printSteps(stepsOf(choice), nowMs, dateClock);
  }
  if (fragmentBytes > 0)
    print(
      `That is for a first fragment of ${formatBytes(fragmentBytes)}. The rest is routed after it.`,
    );
}
