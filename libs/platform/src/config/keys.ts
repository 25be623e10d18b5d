import * as z from 'zod';
import { address, duration, nodeId, path } from './values.js';

const keyFile = z.strictObject({
  file: path.describe('JWK, JWK Set, PEM, DER, hex or raw.'),
  name: z.string().optional().describe("Default: the JWK's kid, or the name of the file."),
  kid: z.string().optional().describe('Takes only this key of a JWK Set.'),
  owner: nodeId.optional().describe('The node that a secret is shared with, or whose key it is.'),
  purpose: z
    .enum(['mac', 'encrypt', 'wrap', 'sign', 'certify'])
    .optional()
    .describe('Default: what the file says. `certify` makes a trust anchor.'),
  format: z.enum(['jwk', 'pem', 'der', 'hex', 'raw', 'text']).optional(),
  pin: z.boolean().default(false).describe('Trust a certificate that leads to no anchor.'),
});

export const keySettings = {
  keys: z
    .strictObject({
      listen: address.optional().describe('Where the key service listens.'),
      address: address.optional().describe('Where others reach it. Default: `listen`.'),
      module: path.optional().describe('A PKCS#11 module. None: the embedded SoftHSM token.'),
      tokenLabel: z.string().min(1).max(32).default('caravan').describe("The token's label."),
      pinFile: path.optional().describe("A file with the token's user PIN. Needed with `module`."),
      sessions: z.int().min(1).max(64).default(4).describe('Slow token calls under way at once.'),
      import: z.array(keyFile).default([]).describe('Key files to import into the token at start.'),
      grace: duration
        .prefault('30d')
        .describe('How long a key is still accepted after it has been rotated or retired.'),
      warnBefore: duration
        .prefault('30d')
        .describe('How long before a key or certificate expires an alarm is raised.'),
      sendCertificates: z
        .boolean()
        .default(true)
        .describe('Whether a PIB carries the certificates that an authority issued for its key.'),
    })
    .refine((keys) => (keys.module === undefined) === (keys.pinFile === undefined), {
      message: 'give `module` and `pinFile` together, or neither for the embedded token',
    })
    .prefault({}),
};
