// Times are the node's and in UTC, whatever the clock of the browser says.
import { formatTime } from '@caravan/wording';
import { useEffect, useState } from 'preact/hooks';

/** A difference below this may be no more than the time that an answer took. */
const TOLERANCE_MS = 2000;

let aheadMs = 0;

export const nowMs = (): number => Date.now() + aheadMs;

export function setClock(nodeNowMs: number): void {
  if (Math.abs(nodeNowMs - nowMs()) > TOLERANCE_MS) aheadMs = nodeNowMs - Date.now();
}

/** Draws the component again every second. */
export function useNow(): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTick((tick) => tick + 1), 1000);
    return () => clearInterval(timer);
  }, []);
  return nowMs();
}

export const dateAndTime = (ms: number): string =>
  formatTime(ms)
    .replace('T', ' ')
    .replace(/\.\d+Z$/, '');

/** Without the date, if that is today's. */
export function shortTime(ms: number): string {
  return dateAndTime(ms).replace(dateAndTime(nowMs()).slice(0, 11), '');
}

/** For a message of the node's, which has its times in ISO 8601. */
export const withShortTimes = (text: string): string =>
  text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (iso) => `${shortTime(Date.parse(iso))} UTC`);
