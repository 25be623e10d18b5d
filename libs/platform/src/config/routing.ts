import { z } from 'zod';
import { eidPattern, nodeId } from './values.js';

export const routingSettings = {
  routes: z
    .array(z.strictObject({ to: eidPattern, via: nodeId }))
    .default([])
    .describe('Static routes. The first that matches is taken.'),
};
