import { z } from 'zod';

export const busSettings = {
  bus: z
    .strictObject({
      servers: z.array(z.string()).default([]).describe('NATS servers. None: `up` runs its own.'),
      namespace: z
        .string()
        .regex(/^[A-Za-z0-9-]{1,32}$/, 'use up to 32 letters, digits and hyphens')
        .optional()
        .describe("Keeps this node's subjects and streams apart. Default: made from the node ID."),
      replicas: z.int().min(1).max(5).default(1).describe('Copies of each stream.'),
    })
    .prefault({}),
};
