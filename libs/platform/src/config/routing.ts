import * as z from 'zod';
import { eidPattern, nodeId, path } from './values.js';

export const routingSettings = {
  routes: z
    .array(
      z.strictObject({
        to: eidPattern.describe('An endpoint, a node or a pattern. "*" makes a default route.'),
        via: nodeId.describe('A neighbour, or a node that the contact plan leads to.'),
      }),
    )
    .default([])
    .describe('Static routes. The most exact one that matches is taken.'),
  plan: path.optional().describe("A contact plan: ION's, HDTN's or Caravan's YAML."),
  planTimeZero: z
    .string()
    .transform((text) => text.replace(' ', 'T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2'))
    .pipe(
      z.iso.datetime({
        offset: true,
        error: 'write a date and its zone, like 2030-01-31T12:00:00Z',
      }),
    )
    .optional()
    .describe("What the plan's relative times count from. Default: its own, or its first loading."),
};
