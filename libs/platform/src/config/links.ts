import { z } from 'zod';
import { nodeId, path } from './values.js';

export const linkSettings = {
  listen: z.array(z.string()).default([]).describe('URLs to listen on.'),
  peers: z
    .array(
      z.strictObject({
        id: nodeId,
        url: z.string().optional().describe('Where to reach it. None: it dials this node.'),
        key: path.optional().describe('A secret shared with it, imported into the token.'),
      }),
    )
    .default([])
    .describe("Neighbours. Each one's endpoints are routed to it."),
};
