// The results as Markdown tables, for the terminal and for docs/performance.md.
import type { Figure } from './at-rest.js';
import type { Result, Standing } from './contest.js';

export interface Results {
  readonly machine: string;
  readonly runs: number;
  readonly seconds: number;
  readonly workloads: Result[];
  readonly figures: Figure[];
}

const SERVICES = ['cla', 'security', 'keys', 'custody', 'gateway', 'nats'];

/** Three significant digits, which is more than two runs agree on. */
export function figure(value: number | undefined): string {
  if (value === undefined || !Number.isFinite(value)) return '–';
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

function table(
  head: readonly string[],
  rows: readonly (readonly string[])[],
  textColumns: number,
): string {
  const widths = head.map((title, at) =>
    Math.max(3, title.length, ...rows.map((row) => row[at]!.length)),
  );
  const pad = (cell: string, at: number): string =>
    at < textColumns ? cell.padEnd(widths[at]!) : cell.padStart(widths[at]!);
  const rule = widths.map((width, at) => '-'.repeat(width - 1) + (at < textColumns ? '-' : ':'));
  return [head, rule, ...rows].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n');
}

export function rivalOf({ standings, rival }: Result): Standing | undefined {
  return standings.find(({ label }) => label === rival);
}

/** Undefined if the target needs a peer that was not there, and nothing else was missed. */
export function isMet(result: Result): boolean | undefined {
  const { ratio, perSecond = 0, p50Ms = Infinity } = result.target ?? {};
  const [own, rival] = [result.standings[0]!, rivalOf(result)];
  if (own.perSecond < perSecond || own.p50Ms >= p50Ms) return false;
  return ratio === undefined || (rival && own.perSecond >= ratio * rival.perSecond);
}

function targets({ workloads }: Results): string[][] {
  return workloads.flatMap((result) => {
    const { title, target, standings, rival: peer } = result;
    if (target === undefined) return [];
    const [own, rival] = [standings[0]!, rivalOf(result)];
    const met = isMet(result);
    const verdict = met
      ? 'met'
      : met === false
        ? '**missed**'
        : target.perSecond
          ? 'rate met, no peer'
          : 'no peer';
    if (target.p50Ms !== undefined) {
      const times = [own, rival].map((each) => (each ? `${figure(each.p50Ms)} ms` : '–'));
      return [[title, peer!, ...times, '', `under ${target.p50Ms} ms`, verdict]];
    }
    const rates = [own, rival].map((each) => (each ? `${figure(each.perSecond)}/s` : '–'));
    const ratio = rival ? `${figure(own.perSecond / rival.perSecond)}×` : '–';
    const floor = target.perSecond ? `, ${figure(target.perSecond)}/s` : '';
    return [[title, peer!, ...rates, ratio, `${target.ratio}×${floor}`, verdict]];
  });
}

function details({ workloads }: Results): string[][] {
  return workloads.flatMap(({ name, standings }) =>
    standings.map((one, at) => [
      at === 0 ? `\`${name}\`` : '',
      one.label,
      figure(one.perSecond),
      `${figure(one.slowestPerSecond)}–${figure(one.fastestPerSecond)}`,
      figure((one.perSecond * one.payloadBytes * 8) / 1e6),
      one.flows ? [one.p50Ms, one.p90Ms, one.p99Ms].map(figure).join(' / ') : '–',
      figure(one.cpuUs || undefined),
      figure(one.endsCpuUs),
      figure(one.peakMegabytes || undefined),
    ]),
  );
}

function costs({ workloads }: Results): string[][] {
  const tenths = (value = NaN): string => figure(Math.round(value * 10) / 10);
  return workloads.map(({ name, standings: [own] }) => [
    `\`${name}\``,
    ...SERVICES.map((service) => tenths(own!.cpuUsByProcess[service])),
  ]);
}

/** Those that have any rows, by name. */
export function tables(results: Results): Record<string, string> {
  const figures = results.figures.map(({ title, value, unit }) => [
    title,
    `${figure(value)}${unit.startsWith('/') ? '' : ' '}${unit}`,
  ]);
  const all: Record<string, Parameters<typeof table>> = {
    details: [
      [
        'Workload',
        'Relay',
        'Bundles/s',
        'Range',
        'Mbit/s',
        'p50 / p90 / p99 ms',
        'CPU µs',
        'Ends µs',
        'Peak MB',
      ],
      details(results),
      2,
    ],
    costs: [['CPU µs in', ...SERVICES], costs(results), 1],
    figures: [['Without traffic', 'Figure'], figures, 1],
    targets: [
      ['Workload', 'Peer', 'Caravan', 'Peer', 'Ratio', 'Target', 'Result'],
      targets(results),
      2,
    ],
  };
  const filled = Object.entries(all).filter(([, [, rows]]) => rows.length > 0);
  return Object.fromEntries(filled.map(([name, parts]) => [name, table(...parts)]));
}
