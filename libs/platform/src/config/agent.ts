import * as z from 'zod';
import { byteSize, duration, eid, eidPattern, nodeId } from './values.js';

const share = (percent: number): z.ZodDefault<z.ZodNumber> =>
  z.number().min(1).max(100).default(percent);

export const agentSettings = {
  groups: z
    .array(z.strictObject({ endpoint: eid, forward: z.array(nodeId).default([]) }))
    .default([])
    .describe('Group endpoints that this node belongs to, and the neighbours that get a copy.'),
  echo: z.boolean().default(true).describe('Answer on ipn:NODE.2047 and dtn://NODE/echo.'),
  routeTimeout: duration
    .optional()
    .describe('Delete a bundle that is this long at the node and has no route. Default: never.'),
  storage: z
    .strictObject({
      quota: byteSize.prefault('16GiB').describe('The most that the node holds.'),
      reservePercent: share(5).describe('The part of each quota kept for urgent bundles.'),
      neighbourPercent: share(80).describe('The most that came from one neighbour.'),
      sourcePercent: share(80).describe('The most that one source node made.'),
      queuePercent: share(60).describe('The most that waits for one next hop or endpoint.'),
      minFreeDisk: byteSize.prefault('256MiB').describe('Disk left free under the data folder.'),
      history: byteSize.prefault('64MiB').describe('The size of each of the three event logs.'),
    })
    .prefault({}),
  custody: z
    .strictObject({
      accept: z.boolean().default(true).describe('Take custody where a bundle asks for it.'),
      timeout: duration.prefault('30s').describe('The wait for a signal, beyond the round trip.'),
      embargo: duration.prefault('30s').describe('How long a next hop that refuses is avoided.'),
      aggregate: z
        .array(eidPattern)
        .default([])
        .describe('Next hops that are offered aggregate custody signals.'),
    })
    .prefault({}),
  reports: z
    .strictObject({
      perSecond: z.int().min(0).default(200).describe('The most status reports. 0 sends none.'),
      lifetime: duration.prefault('1d').describe('The lifetime of reports and signals.'),
    })
    .prefault({}),
};
