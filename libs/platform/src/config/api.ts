import * as z from 'zod';
import { address, byteSize, duration, eidPattern } from './values.js';

const grant = z.strictObject({
  holder: z.string().min(1).describe("The common name of a certificate from the node's authority."),
  role: z.enum(['application', 'viewer', 'operator']).default('application'),
  endpoints: z.array(eidPattern).default([]).describe('What it may send and receive as.'),
});

export const apiSettings = {
  api: z
    .strictObject({
      listen: address.optional().describe('The gRPC API.'),
      lifetime: duration.prefault('1d').describe('The lifetime of a bundle that names none.'),
      clockless: z
        .boolean()
        .default(false)
        .describe('Give new bundles an age and no creation time.'),
      maxPayload: byteSize.prefault('64GiB').describe('The most that one bundle may carry.'),
      access: z.array(grant).default([]).describe('Callers besides those of `caravan access`.'),
    })
    .prefault({}),
};
