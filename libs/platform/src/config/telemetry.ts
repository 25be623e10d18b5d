import { checked } from '@caravan/documents';
import * as z from 'zod';
import { parseAddress } from './notation.js';

/** Gives `HOST:PORT`. A port alone is on loopback. */
export function parseMetricsAddress(input: string | number): string {
  const address = /^\d+$/.test(String(input)) ? `127.0.0.1:${input}` : String(input);
  parseAddress(address);
  return address;
}

export const telemetrySettings = {
  metrics: z
    .union([z.number(), z.string()], 'write PORT or HOST:PORT')
    .transform(checked(parseMetricsAddress))
    .optional()
    .describe('Where Prometheus may scrape `/metrics`. A port alone is on loopback.'),
};
