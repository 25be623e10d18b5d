import { z } from 'zod';
import { address } from './values.js';

export const apiSettings = {
  api: z.strictObject({ listen: address.optional().describe('The gRPC API.') }).prefault({}),
};
