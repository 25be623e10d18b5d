// A bar chart of Caravan beside each peer. Every workload has its own scale, from zero.
import type { Result } from './contest.js';
import { figure, rivalOf, type Results } from './report.js';

const [WIDTH, MARGIN, BARS_AT, BARS_WIDTH] = [760, 16, 84, 560];
const [HEAD, ROW, BAR] = [56, 72, 16];
const COLOURS = ['#1f6fb2', '#9aa3ad'];

function row(result: Result, top: number): string[] {
  const pair = [result.standings[0]!, rivalOf(result)!];
  const most = Math.max(...pair.map(({ perSecond }) => perSecond));
  const ratio = figure(pair[0]!.perSecond / pair[1]!.perSecond);
  return [
    `<text x="${MARGIN}" y="${top + 12}" font-weight="600">${result.title}: ${ratio}×</text>`,
    ...pair.flatMap(({ label, perSecond }, at) => {
      const y = top + 20 + at * (BAR + 3);
      const width = Math.max(1, Math.round((BARS_WIDTH * perSecond) / most));
      return [
        `<text x="${MARGIN}" y="${y + 13}">${label}</text>`,
        `<rect x="${BARS_AT}" y="${y}" width="${width}" height="${BAR}" fill="${COLOURS[at]}"/>`,
        `<text x="${BARS_AT + width + 6}" y="${y + 13}">${figure(perSecond)}</text>`,
      ];
    }),
  ];
}

export function chart({ workloads }: Results): string {
  const compared = workloads.filter(
    (result) =>
      result.standings[0]?.label === 'Caravan' &&
      rivalOf(result) &&
      result.target?.p50Ms === undefined,
  );
  const height = HEAD + compared.length * ROW;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img" font-family="sans-serif" font-size="13" fill="#1c2128">`,
    '<title>Bundles a second through Caravan and its peers</title>',
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    `<text x="${MARGIN}" y="24" font-size="16" font-weight="600">Bundles a second through one relay</text>`,
    `<text x="${MARGIN}" y="42" fill="#57606a">Longer is better. Each workload has its own scale.</text>`,
    ...compared.flatMap((result, at) => row(result, HEAD + at * ROW)),
    '</svg>\n',
  ].join('\n');
}
