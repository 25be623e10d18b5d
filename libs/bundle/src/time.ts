import { FORMATS, supportsClockless } from './formats/table.js';
import type { Bundle, FormatName, Uint } from './model.js';
import { saturate } from './uint.js';

/** 2000-01-01T00:00:00Z, from which every format counts, in milliseconds since 1970. */
export const DTN_EPOCH_MS = 946_684_800_000;

/** A time in the format's unit as milliseconds since 1970. */
export function fromDtnTime(format: FormatName, time: Uint): number {
  return saturate(saturate(time, FORMATS[format].timeUnitMs) + DTN_EPOCH_MS);
}

export function toDtnTime(format: FormatName, atMs: number): number {
  return Math.max(0, Math.floor((atMs - DTN_EPOCH_MS) / FORMATS[format].timeUnitMs));
}

/** Milliseconds since 1970. Undefined if the source had no clock, and the age block counts. */
export function createdAtMs({ format, primary }: Bundle): number | undefined {
  if (primary.creationTime === 0 && supportsClockless(format)) return undefined;
  return fromDtnTime(format, primary.creationTime);
}

export function lifetimeMs({ format, primary }: Bundle): number {
  return saturate(primary.lifetime, FORMATS[format].timeUnitMs);
}
