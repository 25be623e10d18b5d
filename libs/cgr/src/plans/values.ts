// The values that stand in plans and on the command line. Each parser throws a ValueError.
import { EidError, isNullEid, nodeOf, parseEid, type NodeId } from '@caravan/bundle';

/** A date, or a time from the plan's time zero. */
export interface Moment {
  readonly ms: number;
  readonly absolute: boolean;
}

export const ZERO: Moment = { ms: 0, absolute: false };
export const NEVER: Moment = { ms: Infinity, absolute: false };
/** A thousand years, which keeps every sum of times an exact number and a valid date. */
export const MAX_DURATION_MS = 1000 * 365 * 86_400_000;

export class ValueError extends Error {
  override readonly name = 'ValueError';
}

export function quoted(text: string): string {
  const shown = JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text);
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return shown.replace(/[^ -~]/g, escape);
}

/** A node number, which is an ipn node, or any endpoint of a node. */
export function parseNode(text: string): NodeId {
  const number = /^(?:ipn:)?(\d{1,24})$/i.exec(text)?.[1];
  // Research tools count their nodes from 0, which as an endpoint would be the null one.
  if (/^(?:ipn:)?0+$|^ipn:0+\.\d+$/i.test(text)) return 'ipn:0.0' as NodeId;
  if (number !== undefined && number.length < 16) return `ipn:${Number(number)}.0` as NodeId;
  try {
    const eid = parseEid(number === undefined ? text : `ipn:${number}.0`);
    if (!isNullEid(eid)) return nodeOf(eid);
  } catch (error) {
    if (!(error instanceof EidError)) throw error;
  }
  throw new ValueError(`${quoted(text)} is not a node; write it like 2, ipn:2.0 or dtn://relay`);
}

const NUMBER = String.raw`(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?`;
const PLAIN_NUMBER = new RegExp(`^\\+?${NUMBER}$`);

/** A number that is not negative. `what` names it in the error. */
export function parseNumber(text: string, what: string): number {
  if (PLAIN_NUMBER.test(text) && Number(text) < Infinity) return Number(text);
  throw new ValueError(`${quoted(text)} is not ${what}`);
}

function withinCalendar(ms: number, text: string): number {
  if (ms <= MAX_DURATION_MS) return Math.round(ms * 1000) / 1000;
  throw new ValueError(`${quoted(text)} is more than a thousand years`);
}

/** Gives milliseconds. */
export function parseSeconds(text: string, what: string): number {
  return withinCalendar(parseNumber(text, `${what} in seconds`) * 1000, text);
}

const UNIT_MS = new Map(Object.entries({ ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 36e5, d: 864e5 }));
const DURATION_PART = new RegExp(`(${NUMBER})\\s*([a-z]+)\\s*`, 'gy');

/** Reads `90`, `+90`, `500ms` or `1h30m`, and gives milliseconds. A bare number is in seconds. */
export function parseDuration(text: string): number {
  if (PLAIN_NUMBER.test(text)) return parseSeconds(text, 'a time');
  let ms = 0;
  const rest = text.replace(/^\+/, '').replace(DURATION_PART, (_, amount: string, unit: string) => {
    ms += Number(amount) * (UNIT_MS.get(unit) ?? NaN);
    return '';
  });
  if (rest === '' && /\d/.test(text) && !Number.isNaN(ms)) return withinCalendar(ms, text);
  throw new ValueError(`${quoted(text)} is not a length of time; write it like 90s, 15m or 1h30m`);
}

const DATE =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[-T ](\d\d?):(\d\d?)(?::(\d\d?)(\.\d+)?)?)? ?(?:Z|UTC|([+-])([01]\d):?([0-5]\d))?$/i;

export const looksLikeDate = (text: string): boolean => /^\d+[-/]\d/.test(text);

/** Reads ISO 8601 and ION's `yyyy/mm/dd-hh:mm:ss`. Without an offset it is UTC. */
export function parseDate(text: string): number {
  const match = DATE.exec(text);
  if (!match) {
    const examples = '2030-01-31T12:00:00Z or 2030/01/31-12:00:00';
    throw new ValueError(`${quoted(text)} is not a date; write it like ${examples}`);
  }
  const part = (group: number): number => Number(match[group] ?? 0);
  const day = new Date(Date.UTC(part(1), part(2) - 1, part(3)));
  const exists = day.getUTCMonth() === part(2) - 1 && part(4) < 24 && part(5) < 60 && part(6) <= 60;
  if (!exists) throw new ValueError(`${quoted(text)} is not in the calendar`);
  if (part(1) < 1970) throw new ValueError(`${quoted(text)} is before 1970`);
  const offsetMinutes = (match[8] === '-' ? -1 : 1) * (part(9) * 60 + part(10));
  const seconds = part(4) * 3600 + (part(5) - offsetMinutes) * 60 + part(6) + part(7);
  return day.getTime() + Math.round(seconds * 1000);
}

export function parseMoment(text: string): Moment {
  const absolute = looksLikeDate(text);
  return { ms: absolute ? parseDate(text) : parseDuration(text), absolute };
}

export const after = ({ ms, absolute }: Moment, laterMs: number): Moment => ({
  ms: ms + laterMs,
  absolute,
});

export const resolve = ({ ms, absolute }: Moment, timeZeroMs: number): number =>
  absolute ? ms : timeZeroMs + ms;

/** A date and a relative time can be compared only once time zero is known. */
export function checkOrder(start: Moment, end: Moment): void {
  if (start.absolute === end.absolute && end.ms <= start.ms) {
    throw new ValueError('the end is not after the start');
  }
}

const RATE = new RegExp(`^(${NUMBER})\\s*(?:(?:([kKMGT])(i?))?(B/s|Bps|bit/s|b/s|bps))?$`);

/** Reads `250kB/s`, `2Mbit/s` or `unlimited`. A bare number is in bytes a second. */
export function parseRate(text: string): number {
  if (text === 'unlimited') return Infinity;
  const [, amount, prefix = ' ', binary, unit = 'B/s'] = RATE.exec(text) ?? [];
  const scale = (binary ? 1024 : 1000) ** ' KMGT'.indexOf(prefix.toUpperCase());
  const bytesPerSecond = (Number(amount) * scale) / (unit.startsWith('B') ? 1 : 8);
  if (bytesPerSecond > 0 && bytesPerSecond < Infinity) return bytesPerSecond;
  throw new ValueError(
    `${quoted(text)} is not a rate; write it like 250kB/s, 2Mbit/s or unlimited`,
  );
}
