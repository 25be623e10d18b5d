import type { KeyChangeover, KeyValidity } from '@caravan/contracts';
import type { Life } from '../keyring/life.js';
import type { Desk } from './desk.js';
import { invalid } from './refusal.js';

export const DAY_MS = 86_400_000;
/** The end of the year 9999, the last that X.509 can name. */
const LAST_MS = 253_402_300_799_000;

export interface Changeover {
  readonly atMs: number;
  readonly graceMs: number;
}

export const timeText = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+Z$/, 'Z');

export function earliest(...times: (number | undefined)[]): number | undefined {
  const known = times.filter((time) => time !== undefined);
  return known.length > 0 ? Math.min(...known) : undefined;
}

export function checkTime<T extends number | undefined>(ms: T): T {
  if (ms === undefined || (ms >= 0 && ms <= LAST_MS)) return ms;
  throw invalid('a time must lie between the years 1970 and 9999');
}

export function lifeOf({ nowMs }: Desk, validity: KeyValidity | undefined): Life {
  const notBeforeMs = checkTime(validity?.notBeforeMs);
  const notAfterMs = checkTime(validity?.notAfterMs);
  if (notAfterMs !== undefined && notAfterMs <= Math.max(nowMs, notBeforeMs ?? 0)) {
    throw invalid(`the key would never be valid: it would expire at ${timeText(notAfterMs)}`);
  }
  return { notBeforeMs, notAfterMs };
}

/** A time in the past stands for now, so that the grace is never cut short. */
export function changeoverOf({ nowMs, config }: Desk, asked?: KeyChangeover): Changeover {
  const atMs = Math.max(nowMs, checkTime(asked?.atMs) ?? nowMs);
  const graceMs = checkTime(asked?.graceMs) ?? config.keys.grace;
  checkTime(atMs + graceMs);
  return { atMs, graceMs };
}
