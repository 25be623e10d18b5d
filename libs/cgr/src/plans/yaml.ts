// Caravan's own plans. docs/ground-station.md describes them.
import { parseYaml } from '@caravan/documents';
import { stringify } from 'yaml';
import * as z from 'zod';
import { finite, type Plan, type PlannedContact, type Range } from '../plan.js';
import { Draft, type DraftContact, type Span } from './draft.js';
import {
  after,
  checkOrder,
  MAX_DURATION_MS,
  NEVER,
  parseDate,
  parseDuration,
  parseMoment,
  parseNode,
  parseRate,
  ValueError,
  ZERO,
} from './values.js';

/** Links are told their next passes a few seconds ahead, which this leaves time for. */
const MIN_PERIOD_MS = 1000;

function scalar<T>(parse: (text: string) => T, what: string): z.ZodType<T, string | number> {
  const error = ({ input }: { input?: unknown }): string =>
    input === undefined ? 'this setting is needed' : `write ${what}`;
  return z.union([z.number(), z.string()], { error }).transform((input, context) => {
    try {
      if (typeof input === 'number' && input > Number.MAX_SAFE_INTEGER) {
        throw new ValueError('put a number as large as this in quotes');
      }
      return parse(String(input).trim());
    } catch (cause) {
      if (!(cause instanceof ValueError)) throw cause;
      context.addIssue({ code: 'custom', message: cause.message });
      return z.NEVER;
    }
  });
}

const node = scalar(parseNode, 'a node, like ipn:2.0');
const moment = scalar(parseMoment, 'a date, or a time from time zero like 10m');
const duration = scalar(parseDuration, 'a length of time, like 90s');

const spanFields = {
  from: node.describe('The node that sends: a node number or a node ID.'),
  to: node.describe('The node that receives.'),
  start: moment.optional().describe('A date, or a time from time zero. Default: time zero.'),
  end: moment.optional().describe('Likewise. With neither this nor `duration`, it never ends.'),
  duration: duration.optional().describe('In place of `end`.'),
};

const contactSchema = z.strictObject({
  ...spanFields,
  rate: scalar(parseRate, 'a rate, like 2Mbit/s').describe(
    'Like 250kB/s, 2Mbit/s or `unlimited`. A bare number is in bytes a second.',
  ),
  returnRate: scalar(parseRate, 'a rate, like 2Mbit/s')
    .optional()
    .describe('With this, there is a contact the other way too, at the same times.'),
  lightTime: duration.optional().describe('One way. Default: from `ranges`, or else 0.'),
  every: duration.optional().describe('Repeats the contact, from start to start.'),
  count: z.int().min(1).optional().describe('How many contacts `every` makes. Default: no end.'),
  until: moment.optional().describe('No repetition starts at or after this.'),
});

const planSchema = z.strictObject({
  $schema: z.string().optional(),
  timeZero: scalar(parseDate, 'a date, like 2030-01-31T12:00:00Z')
    .optional()
    .describe('The date that relative times count from. Default: when a node loads the plan.'),
  nodes: z
    .array(node)
    .nullish()
    .describe('Nodes that follow the plan although they have no contact.'),
  contacts: z.array(contactSchema).nullable().describe('When one node can send to another.'),
  ranges: z
    .array(z.strictObject({ ...spanFields, lightTime: duration.describe('One way.') }))
    .nullish()
    .describe('Light times that change. Each holds backwards too, where no other does.'),
});

export function planJsonSchema(): object {
  return { title: 'Caravan contact plan', ...z.toJSONSchema(planSchema, { io: 'input' }) };
}

function spanOf(entry: z.output<z.ZodObject<typeof spanFields>>): Span {
  const { from, to, start = ZERO, duration: lengthMs } = entry;
  if (from === to) throw new ValueError('`from` and `to` are the same node');
  if (entry.end && lengthMs !== undefined)
    throw new ValueError('give `end` or `duration`, not both');
  const end = lengthMs === undefined ? (entry.end ?? NEVER) : after(start, lengthMs);
  checkOrder(start, end);
  return { from, to, start, end };
}

function repeatOf(
  entry: z.output<typeof contactSchema>,
  { start, end }: Span,
): DraftContact['repeat'] {
  const { every: everyMs, count = Infinity, until = NEVER } = entry;
  if (everyMs === undefined) {
    if (entry.count ?? entry.until) throw new ValueError('`count` and `until` need `every`');
    return undefined;
  }
  if (everyMs < MIN_PERIOD_MS) throw new ValueError('`every` is at least 1s');
  if (end === NEVER || start.absolute !== end.absolute) {
    throw new ValueError('a contact that repeats needs a `duration`');
  }
  if (end.ms - start.ms > everyMs) throw new ValueError('the contact lasts longer than `every`');
  checkOrder(start, until);
  return { everyMs, count: count * everyMs > MAX_DURATION_MS ? Infinity : count, until };
}

export function readYaml(text: string, file: string): Draft {
  const document = parseYaml(text, file);
  const { timeZero, nodes, contacts, ranges } = document.check(planSchema);
  const draft = new Draft(file, 'yaml');
  draft.timeZeroMs = timeZero;
  for (const named of nodes ?? []) draft.nodes.add(named);
  contacts?.forEach((entry, at) => {
    const lineOf = (): number | undefined => document.lineOf(['contacts', at]);
    draft.attempt(lineOf, () => {
      const span = spanOf(entry);
      const contact = { ...span, lightTimeMs: entry.lightTime, repeat: repeatOf(entry, span) };
      draft.contacts.push({ ...contact, bytesPerSecond: entry.rate });
      if (entry.returnRate === undefined) return;
      draft.contacts.push({
        ...contact,
        from: span.to,
        to: span.from,
        bytesPerSecond: entry.returnRate,
      });
    });
  });
  ranges?.forEach((entry, at) => {
    const lineOf = (): number | undefined => document.lineOf(['ranges', at]);
    draft.attempt(lineOf, () =>
      draft.ranges.push({ ...spanOf(entry), lightTimeMs: entry.lightTime }),
    );
  });
  return draft.finish();
}

/** Writes a plan with dates throughout, so that it means the same wherever and whenever it is read. */
export function writeYaml({ timeZeroMs, nodes, contacts, ranges }: Plan): string {
  const date = (ms: number): string => new Date(Math.round(ms)).toISOString();
  const seconds = (ms?: number): string | undefined => (ms === undefined ? ms : `${ms / 1000}s`);
  const span = ({ from, to, startMs, endMs, lightTimeMs }: PlannedContact | Range): object => ({
    ...{ from, to, start: date(startMs), end: endMs < Infinity ? date(endMs) : undefined },
    lightTime: seconds(lightTimeMs),
  });
  const contact = (planned: PlannedContact): object => ({
    ...span(planned),
    rate: planned.bytesPerSecond < Infinity ? `${planned.bytesPerSecond}B/s` : 'unlimited',
    every: seconds(planned.repeat?.everyMs),
    count: finite(planned.repeat?.count),
  });
  return stringify({
    timeZero: date(timeZeroMs),
    nodes,
    contacts: contacts.map(contact),
    ranges: ranges.length > 0 ? ranges.map(span) : undefined,
  });
}
