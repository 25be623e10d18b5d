import { gauge, type ServiceContext } from '@caravan/platform';

/** A link's URL can have the port that a stranger dialled from, so only its scheme is a label. */
export function measureLinks(context: ServiceContext): void {
  gauge('link.state', () =>
    context.describeLinks().map(({ neighbour, url, state }) => ({
      value: 1,
      labels: {
        neighbour: context.tallies.neighbourLabel(neighbour),
        link: url.split(':')[0] ?? '',
        state,
      },
    })),
  );
}
