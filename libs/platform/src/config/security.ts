import { z } from 'zod';
import { path } from './values.js';

export const securitySettings = {
  policy: path.optional().describe('The policy file. None: the strict default.'),
  insecure: z.boolean().default(false).describe('Require nothing and add nothing.'),
};
