// How durations, sizes and addresses are written, in settings and in flags.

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

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
