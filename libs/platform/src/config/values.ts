import { compileEidPattern, nodeOf, parseEid } from '@caravan/bundle';
import * as z from 'zod';

/** A transform whose thrown error becomes a message about the setting. */
export function checked<In, Out>(parse: (input: In) => Out) {
  return (input: In, context: z.core.$RefinementCtx<In>): Out => {
    try {
      return parse(input);
    } catch (error) {
      context.addIssue({ code: 'custom', message: (error as Error).message });
      return z.NEVER;
    }
  };
}

function quantity(units: Readonly<Record<string, number>>, example: string) {
  return (input: string | number): number => {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/i.exec(String(input)) ?? [];
    if (amount === undefined || !Object.hasOwn(units, unit)) {
      throw new RangeError(`${JSON.stringify(input)} is not understood; write it like ${example}`);
    }
    return Math.round(Number(amount) * (units[unit] ?? 1));
  };
}

/** Reads `500ms`, `30s`, `5m`, `2h` or `7d`. A bare number is in seconds. */
export const parseDurationMs = quantity(
  { '': 1e3, ms: 1, s: 1e3, m: 60e3, min: 60e3, h: 3600e3, d: 86400e3 },
  '500ms, 30s, 5m, 2h or 7d',
);

export const parseByteSize = quantity(
  {
    '': 1,
    B: 1,
    ...{ kB: 1e3, KB: 1e3, MB: 1e6, GB: 1e9, TB: 1e12 },
    ...{ KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40 },
  },
  '1500, 64kB, 10MiB or 2GB',
);

export interface Address {
  readonly host: string;
  readonly port: number;
}

export function parseAddress(text: string): Address {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || Number(port) > 65535) {
    throw new RangeError(`${JSON.stringify(text)} is not HOST:PORT, like 127.0.0.1:4550`);
  }
  return { host, port: Number(port) };
}

const numberOrText = z.union([z.number(), z.string()], 'write a number, with its unit');

export const eid = z.string().transform(checked(parseEid));
export const nodeId = eid.transform(nodeOf);
export const eidPattern = z.string().transform(checked((text) => (compileEidPattern(text), text)));
export const address = z.string().transform(checked((text) => (parseAddress(text), text)));
/** Gives milliseconds. */
export const duration = numberOrText.transform(checked(parseDurationMs));
/** Gives bytes. */
export const byteSize = numberOrText.transform(checked(parseByteSize));
/** Resolve it with `resolvePath`. */
export const path = z.string().min(1);
