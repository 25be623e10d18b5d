import { formatTime } from '@caravan/wording';

/** Puts a time into words. Undefined is the end of a contact that has none. */
export type Clock = (ms: number | undefined) => string;

/** To the microsecond, which hides what sums of fractions leave behind. */
export const secondsIn = (ms: number): number => Math.round(ms * 1000) / 1e6;

export const dateClock: Clock = (ms) => formatTime(ms ?? NaN).replace('.000Z', 'Z');

export function relativeClock(timeZeroMs: number): Clock {
  return (ms = Infinity) => {
    if (ms === Infinity) return 'never';
    return `${ms < timeZeroMs ? '' : '+'}${Math.round(ms - timeZeroMs) / 1000}s`;
  };
}
