import type { Outcome, RoundResult } from './trial.js';

export const RESUME_LIMIT_MS = 15_000;

const seconds = (ms: number): string => (ms < Infinity ? `${(ms / 1000).toFixed(1)} s` : 'never');

export function describeRound({ round, resumeMs }: RoundResult): string {
  const faults = round.faults.map(({ kind, what }) => `${kind} ${what}`).join('; ');
  return `for ${seconds(round.lastsMs)}: ${faults}. Resumed: ${seconds(resumeMs)}`;
}

/** Each way in which the promise was broken. With no limit, traffic only has to resume at all. */
export function breachesOf(outcome: Outcome, resumeLimitMs = Number.MAX_VALUE): string[] {
  const { lost, corrupt, inClear, unsecured, duplicates, stuck, errors, rounds } = outcome;
  const counts = [
    [lost.length, `${stuck > 0 ? 'not delivered' : 'lost'}, such as ${lost.slice(0, 3).join(' ')}`],
    [corrupt, 'corrupt'],
    [inClear, 'seen in clear on a link'],
    [unsecured, 'delivered without their protection'],
    [duplicates['at-most-once'], 'duplicated at an at-most-once registration'],
    [stuck, 'still held or unanswered at the end'],
    [errors.length, `errors, such as ${errors[0]}`],
  ] as const;
  const slow = rounds.filter(({ resumeMs }) => resumeMs > resumeLimitMs);
  return [
    ...counts.filter(([count]) => count > 0).map(([count, what]) => `${count} ${what}`),
    ...slow.map((round) => `too slow after faults ${describeRound(round)}`),
  ];
}

function spread(rounds: readonly RoundResult[]): string {
  const times = rounds.map(({ resumeMs }) => resumeMs).sort((a, b) => a - b);
  const [median, longest] = [times[times.length >> 1], times.at(-1)];
  return `median ${seconds(median ?? 0)}, longest ${seconds(longest ?? 0)}`;
}

export function summaryOf(outcome: Outcome): string {
  const { rounds, duplicates } = outcome;
  const kinds = rounds.flatMap(({ round }) => round.faults.map(({ kind }) => kind));
  const ofKind = (kind: string): [string, string] => {
    const own = rounds.filter(({ round }) => round.faults.some((fault) => fault.kind === kind));
    return [`  ${kind}`, `${kinds.filter((one) => one === kind).length}; ${spread(own)}`];
  };
  const rows = [
    ['acknowledged', outcome.acknowledged],
    ['lost', outcome.lost.length],
    ['corrupt', outcome.corrupt],
    ['in clear', `${outcome.inClear} in ${Math.round(outcome.wireBytes / 1e6)} MB on the links`],
    ['duplicates', `${duplicates['at-most-once']} at-most-once, ${duplicates.ordinary} ordinary`],
    ['left in a node', outcome.stuck],
    ['time', seconds(outcome.tookMs)],
    ['faults; resumed', `${kinds.length} in ${rounds.length} rounds; ${spread(rounds)}`],
    ...[...new Set(kinds)].sort().map(ofKind),
  ];
  return rows.map(([name, value]) => `${String(name).padEnd(18)}${value}`).join('\n');
}
