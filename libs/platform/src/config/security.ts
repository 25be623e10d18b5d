import * as z from 'zod';
import { path } from './values.js';

const limit = (value: number, description: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(1).default(value).describe(description);

export const securitySettings = {
  policy: path.optional().describe('The policy file. None: the strict default.'),
  insecure: z.boolean().default(false).describe('Require nothing and add nothing.'),
  securityLimits: z
    .strictObject({
      securityBlocks: limit(256, 'Security blocks in one bundle.'),
      layers: limit(8, 'Times that one payload is decrypted at this node.'),
      nesting: limit(4, 'Wrappers around one bundle that this node opens.'),
      rsaOperations: limit(64, 'RSA operations for one bundle.'),
      unauthenticatedRsaPerSecond: limit(
        250,
        'RSA operations that each replica spends on bundles whose hop is not authenticated.',
      ),
    })
    .prefault({}),
};
