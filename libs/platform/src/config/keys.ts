import { z } from 'zod';
import { address, path } from './values.js';

export const keySettings = {
  keys: z
    .strictObject({
      listen: address.optional().describe('Where the key service listens.'),
      address: address.optional().describe('Where others reach it. Default: `listen`.'),
      module: path.optional().describe('A PKCS#11 module. None: the embedded SoftHSM token.'),
      tokenLabel: z.string().default('caravan'),
      pinFile: path.optional(),
    })
    .prefault({}),
};
