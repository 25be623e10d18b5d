import { checked } from '@caravan/documents';
import * as z from 'zod';
import { address, path } from './values.js';

/** Gives the origin, as a browser writes it. */
export function parseConsoleUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new RangeError('write it like https://HOST or http://HOST:PORT, with no path');
}

export const consoleSettings = {
  console: z
    .strictObject({
      enabled: z.boolean().default(true).describe('Whether there is a web console.'),
      listen: address.optional().describe('The web console. Under `serve` there is none without.'),
      url: z
        .string()
        .transform(checked(parseConsoleUrl))
        .optional()
        .describe('Where browsers reach it, if that is not `console.listen`.'),
      tls: z
        .strictObject({
          cert: path.describe("The console's certificate and its chain, in PEM."),
          key: path.describe("The certificate's private key, in PEM."),
        })
        .optional()
        .describe('With this, the console speaks HTTPS.'),
    })
    .prefault({}),
};
