import type { RelayKind } from './relay.js';

/** The source dials the sink. That shows the most that the two can carry. */
export const NO_RELAY: RelayKind = {
  name: 'no relay',
  start: async (_, [port]) => ({
    port: port!,
    processes: {},
    log: () => '',
    stop: async () => undefined,
  }),
};
