import { checked } from '@caravan/documents';
import * as z from 'zod';
import { busAddress } from '../bus/servers.js';
import { path } from './values.js';

const MAX_PROCESSES = 16;
const server = z.string().transform(checked((text) => (busAddress(text), text)));

export const busSettings = {
  bus: z
    .strictObject({
      servers: z.array(server).default([]).describe('NATS servers. None: `up` runs its own.'),
      namespace: z
        .string()
        .regex(/^[A-Za-z0-9-]{1,32}$/, 'use up to 32 letters, digits and hyphens')
        .optional()
        .describe("Keeps this node's subjects and streams apart. Default: made from the node ID."),
      replicas: z.int().min(1).max(5).default(1).describe('Copies of each stream.'),
      ca: path
        .optional()
        .describe("The authority of the servers' TLS certificates. Default: the node's own."),
    })
    .refine(({ servers, replicas }) => replicas === 1 || servers.length > 0, {
      path: ['replicas'],
      message: 'copies need a cluster: name its servers in bus.servers',
    })
    .prefault({}),
  replicas: z
    .int()
    .min(1)
    .max(MAX_PROCESSES)
    .default(1)
    .describe('How many processes of each service `up` runs.'),
};
