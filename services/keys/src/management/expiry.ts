import type { Alarms } from '@caravan/platform';
import type { HeldKey, Holdings } from '../store/holdings.js';
import { boundedLife } from './describe.js';
import { timeText } from './times.js';

const MAX_NAMED = 5;

/** A key that was retired, withdrawn or replaced is meant to end. */
function isReliedOn({ life }: HeldKey): boolean {
  return (life.retiresAtMs ?? life.revokedAtMs ?? life.destroyedAtMs) === undefined;
}

function report(alarms: Alarms, alarm: string, findings: string[], advice: string): void {
  if (findings.length === 0) return alarms.clear(alarm);
  const more = findings.length > MAX_NAMED ? ` and ${findings.length - MAX_NAMED} more` : '';
  alarms.raise(alarm, `${findings.slice(0, MAX_NAMED).join(', ')}${more}; ${advice}`);
}

/** Raises an alarm ahead of each expiry that nobody has provided for. */
export function warnOfExpiry(
  alarms: Alarms,
  holdings: Holdings,
  nowMs: number,
  aheadMs: number,
): void {
  const newest = holdings.keys.filter((key, at, all) => all[at - 1]?.name !== key.name);
  const ends = newest
    .filter(isReliedOn)
    .map((key) => ({ id: key.id, endMs: boundedLife(key).notAfterMs ?? Infinity }))
    .sort((a, b) => a.endMs - b.endMs);
  const between = (fromMs: number, toMs: number, verb: string): string[] =>
    ends
      .filter(({ endMs }) => endMs > fromMs && endMs <= toMs)
      .map(({ id, endMs }) => `${id} ${verb} at ${timeText(endMs)}`);
  const advice = 'rotate it, renew its certificate, or destroy it';
  report(alarms, 'key-expiring', between(nowMs, nowMs + aheadMs, 'expires'), advice);
  report(alarms, 'key-expired', between(-Infinity, nowMs, 'expired'), advice);

  const stale = holdings.lists
    .filter(({ nextUpdateMs = Infinity }) => nextUpdateMs < nowMs)
    .map(({ record }) => `the revocation list of ${record.issuer} is out of date`);
  report(alarms, 'revocation-list-stale', stale, 'it still applies until a newer one is imported');
}
