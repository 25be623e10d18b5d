import type { NodeId } from '@caravan/bundle';
import { ContactGraph, resolveMoment, timeline, type Moment } from '@caravan/cgr';
import { contactsApi } from '@caravan/client';
import type { PlanInForce, PlanNeighbour, ScheduledContact } from '@caravan/contracts';
import { describeContact } from '@caravan/routing';
import { formatBytes, formatDuration, formatRate, fromNow, plural } from '@caravan/wording';
import { withConnection, type NodeOptions } from '../connect.js';
import { note, print, printJson, printTable, type Cell } from '../terminal/output.js';
import { printable, printableLines } from '../terminal/text.js';
import { openPlan } from './plan-file.js';
import { dateClock, relativeClock, type Clock } from './wording.js';

interface ShowOptions extends NodeOptions {
  readonly node?: NodeId;
  readonly all?: boolean;
  readonly since?: Moment;
  readonly until?: Moment;
  readonly limit: number;
  readonly timeZero?: number;
  readonly json?: boolean;
}

const HEADINGS = ['from', 'to', 'start', 'lasts', 'rate', 'light time', 'volume'];

function cellsOf(contact: ScheduledContact, clock: Clock): Cell[] {
  const { from, to, startMs, endMs, bytesPerSecond, lightTimeMs, volumeBytes } = contact;
  const lasts = endMs === undefined ? 'for ever' : formatDuration(endMs - startMs);
  const volume = volumeBytes === undefined ? 'unlimited' : formatBytes(volumeBytes);
  return [
    from,
    to,
    clock(startMs),
    lasts,
    formatRate(bytesPerSecond),
    formatDuration(lightTimeMs),
    volume,
  ];
}

function bookedCell({ bookedBytes, volumeBytes }: ScheduledContact): Cell {
  if (bookedBytes === 0) return '';
  if (!volumeBytes) return formatBytes(bookedBytes);
  const text = `${formatBytes(bookedBytes)} (${Math.round((100 * bookedBytes) / volumeBytes)}%)`;
  return bookedBytes > volumeBytes ? { text, colour: 'red' } : text;
}

function stateCell({ startMs, endMs = Infinity }: ScheduledContact, nowMs: number): Cell {
  if (endMs <= nowMs) return { text: 'over', colour: 'dim' };
  if (startMs > nowMs) return `opens ${fromNow(startMs, nowMs)}`;
  return {
    text: endMs < Infinity ? `open, closes ${fromNow(endMs, nowMs)}` : 'open',
    colour: 'green',
  };
}

function linkCell({ scheduled, next }: PlanNeighbour, nowMs: number): Cell {
  if (!scheduled) return 'always open';
  return next ? stateCell(next, nowMs) : { text: 'no contact to it is planned', colour: 'yellow' };
}

export function describePlan(plan: PlanInForce | undefined): string {
  if (!plan?.nodes) return 'There is no contact plan, so every link is always open.';
  const { revision, file, change, changedBy, changedAtMs, timeZeroMs, contacts, nodes } = plan;
  return (
    `Revision ${revision}${file && ` of ${printable(file)}`}: ${plural(contacts, 'contact')} among ${plural(nodes, 'node')}. ` +
    `Time zero is ${dateClock(timeZeroMs)}.\nLast change: ${change}, by ${printable(changedBy)} at ${dateClock(changedAtMs)}.`
  );
}

export async function listCommand(options: ShowOptions): Promise<void> {
  const time = (moment?: Moment): number | undefined => moment && resolveMoment(moment, Date.now());
  const { node = '', all = false, limit } = options;
  const filter = { node, all, limit, fromMs: time(options.since), untilMs: time(options.until) };
  const { schedule } = await withConnection(options, (api) =>
    contactsApi(api).listContacts({ filter }),
  );
  if (options.json || schedule === undefined) return printJson(schedule);
  const { plan, contacts, neighbours, nowMs } = schedule;
  print(describePlan(plan));
  if (contacts.length > 0) {
    print();
    printTable(
      [...HEADINGS, 'booked', 'state'],
      contacts.map((contact) => [
        ...cellsOf(contact, dateClock),
        bookedCell(contact),
        stateCell(contact, nowMs),
      ]),
    );
    if (schedule.more) print('More follow; --limit shows them.');
  } else if (plan?.nodes) {
    print(
      `\n${printable(all ? 'The plan' : node || schedule.node)} has no contact in this period.`,
    );
  }
  if (!schedule.queuesKnown) note('custody does not answer, so what waits is unknown');
  if (neighbours.length === 0) return;
  print();
  printTable(
    ['neighbour', 'link', 'connection', 'waiting'],
    neighbours.map((one) => [
      one.node,
      linkCell(one, nowMs),
      one.dialled ? 'dialled from here' : 'has to dial in',
      one.waitingBundles > 0
        ? `${plural(one.waitingBundles, 'bundle')}, ${formatBytes(one.waitingBytes)}`
        : '',
    ]),
  );
}

export function checkCommand(file: string, options: ShowOptions): void {
  const { draft, plan, dated, warnings } = openPlan(file, options.timeZero);
  const { timeZeroMs, nodes } = plan;
  const { node = '' } = options;
  const edges = new ContactGraph(plan)
    .edges()
    .filter(({ from, to }) => ['', from, to].includes(node));
  const startMs = options.since ? resolveMoment(options.since, timeZeroMs) : 0;
  const endMs = options.until ? resolveMoment(options.until, timeZeroMs) : Infinity;
  const { passages, more } = timeline(edges, { startMs, endMs }, options.limit);
  const contacts = passages.map((passage) => describeContact(passage, 0));
  const { format } = draft;
  if (options.json)
    return printJson({
      file,
      format,
      timeZeroMs: dated ? timeZeroMs : null,
      nodes,
      contacts,
      more,
      warnings,
    });
  const zero = dated ? ` Time zero is ${dateClock(timeZeroMs)}.` : '';
  print(
    printable(
      `${file} (${format}): ${plural(plan.contacts.length, 'contact')} among ${plural(nodes.length, 'node')}.${zero}`,
    ),
  );
  const clock = dated ? dateClock : relativeClock(timeZeroMs);
  if (contacts.length > 0)
    printTable(
      HEADINGS,
      contacts.map((contact) => cellsOf(contact, clock)),
    );
  if (more) print('More follow; --limit shows them.');
}

export async function exportCommand(options: ShowOptions): Promise<void> {
  const { yaml } = await withConnection(options, (node) => contactsApi(node).exportContacts());
  if (options.json) printJson({ yaml });
  else print(printableLines(yaml.trimEnd()));
}
