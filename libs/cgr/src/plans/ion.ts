// The commands of ION's ionadmin that make a contact plan, alone or in a combined .rc file.
import type { NodeId } from '@caravan/bundle';
import { Draft, type DraftContact, type DraftRange, type Span } from './draft.js';
import {
  after,
  checkOrder,
  looksLikeDate,
  NEVER,
  parseDate,
  parseNode,
  parseNumber,
  parseSeconds,
  quoted,
  ValueError,
  ZERO,
  type Moment,
} from './values.js';

const USAGE = {
  'a contact': 'START END FROM TO RATE [CONFIDENCE]',
  'a range': 'START END FROM TO LIGHT-TIME',
  'c contact': 'START FROM TO RATE [CONFIDENCE]',
  'd contact': 'START FROM TO',
  'd range': 'START FROM TO',
} as const;

const VERBS = new Map(Object.entries({ add: 'a', change: 'c', delete: 'd' }));
/** Commands that start, stop, list or tune, in ionadmin and the other admin programs. */
const OTHER_COMMANDS = /^(?:[1sxewmlibrtvhgjkuq?^!.]|start|stop|list|info|echo|manage|quit)$/;
/** What the other admin programs add, change and delete. */
const OTHER_NOUNS = new Set(
  (
    'scheme endpoint protocol induct outduct plan planduct exit group rule planrule grouprule ' +
    'exitrule span seat key pubkey service entity kin bclas bcla profile custodian passageway ' +
    'region rtovrd cosovrd ovrd usage'
  ).split(' '),
);

interface Entry<T> {
  readonly line: number;
  value: T;
  /** The field after a contact's rate. */
  last?: string | undefined;
}

/** The entries of each pair of nodes, by their start, for `c` and `d` to find. */
class Entries<T extends Span> {
  readonly all = new Set<Entry<T>>();
  private readonly byPair = new Map<string, Map<string, Entry<T>[]>>();

  add(entry: Entry<T>): void {
    const { from, to, start } = entry.value;
    const pair = this.byPair.get(`${from} ${to}`) ?? new Map<string, Entry<T>[]>();
    const key = `${start.absolute} ${start.ms}`;
    this.byPair.set(`${from} ${to}`, pair);
    if (pair.get(key)?.push(entry) === undefined) pair.set(key, [entry]);
    this.all.add(entry);
  }

  /** Without a start, all of the pair's. */
  find(from: NodeId, to: NodeId, start?: Moment): Entry<T>[] {
    const pair = this.byPair.get(`${from} ${to}`);
    const found = start
      ? pair?.get(`${start.absolute} ${start.ms}`)
      : [...(pair?.values() ?? [])].flat();
    return found ?? [];
  }

  /** Returns whether there was any. */
  remove(from: NodeId, to: NodeId, start?: Moment): boolean {
    const found = this.find(from, to, start);
    for (const entry of found) this.all.delete(entry);
    if (start) this.byPair.get(`${from} ${to}`)?.delete(`${start.absolute} ${start.ms}`);
    else this.byPair.delete(`${from} ${to}`);
    return found.length > 0;
  }
}

class IonReader {
  private readonly contacts = new Entries<DraftContact>();
  private readonly ranges = new Entries<DraftRange>();
  /** What `+SECONDS` counts from. `@` moves it. */
  private reference = ZERO;
  private onlyContacts = true;
  private line = 0;

  constructor(private readonly draft: Draft) {}

  read(line: number, [word = '', ...rest]: readonly string[]): void {
    this.line = line;
    const verb = VERBS.get(word.toLowerCase()) ?? word.toLowerCase();
    const noun = rest[0]?.toLowerCase() ?? '';
    const command = `${verb} ${noun}`;
    this.onlyContacts &&= command === 'a contact';
    if (verb === '@') return this.setReference(rest);
    if (Object.hasOwn(USAGE, command))
      return this.run(command as keyof typeof USAGE, rest.slice(1));
    if (['a', 'c', 'd'].includes(verb)) {
      if (OTHER_NOUNS.has(noun) || /^(bsp|ltp|event|policy)/.test(noun)) return;
      const known = Object.keys(USAGE).map((name) => `"${name}"`);
      throw new ValueError(`${quoted(command.trim())} is unknown; a plan has ${known.join(', ')}`);
    }
    const misspelt = ['contact', 'range'].includes(noun) && rest.length >= 6;
    if (misspelt || !OTHER_COMMANDS.test(verb)) {
      const example = `a contact ${USAGE['a contact']}`;
      throw new ValueError(`${quoted(word)} does not start an ION command, such as: ${example}`);
    }
  }

  /** pyCGR borrows ION's syntax, with no ranges and the light time where ION has the confidence. */
  conclude(): void {
    const { draft } = this;
    const contacts = [...this.contacts.all];
    const lightTimeLast = ({ last = '' }: Entry<DraftContact>): boolean => /^\d+$/.test(last);
    if (this.onlyContacts && contacts.length > 0 && contacts.every(lightTimeLast))
      draft.format = 'pycgr';
    const unranged = new Set<string>();
    for (const { line, value, last } of contacts) {
      draft.attempt(
        () => line,
        () => {
          if (draft.format === 'pycgr') {
            draft.contacts.push({
              ...value,
              lightTimeMs: parseSeconds(last ?? '', 'a light time'),
            });
          } else this.keep(line, value, last, unranged);
        },
      );
    }
    for (const { line, value } of this.ranges.all) {
      draft.attempt(
        () => line,
        () => draft.ranges.push(value),
      );
    }
  }

  private keep(line: number, contact: DraftContact, last = '1', checked: Set<string>): void {
    const { draft, ranges } = this;
    const { from, to } = contact;
    const confidence = parseNumber(last, 'a confidence from 0 to 1');
    if (confidence > 1) throw new ValueError(`${quoted(last)} is not a confidence from 0 to 1`);
    const bytesPerSecond = confidence === 0 ? 0 : contact.bytesPerSecond;
    draft.contacts.push({ ...contact, bytesPerSecond });
    if (from === to) return;
    if (bytesPerSecond === 0)
      draft.warn(() => line, 'with a rate or confidence of 0, this contact is not used');
    if (checked.has(`${from} ${to}`)) return;
    checked.add(`${from} ${to}`);
    if (ranges.find(from, to).length + ranges.find(to, from).length > 0) return;
    draft.warn(
      () => line,
      `there is no range between ${from} and ${to}; the light time is taken as 0`,
    );
  }

  private time(text: string): Moment {
    if (text.startsWith('+')) return after(this.reference, parseSeconds(text, 'a time'));
    if (looksLikeDate(text)) return { ms: parseDate(text), absolute: true };
    throw new ValueError(`${quoted(text)} is not a time; write +SECONDS or yyyy/mm/dd-hh:mm:ss`);
  }

  /** A date that comes before all contacts is the plan's time zero. */
  private setReference(fields: readonly string[]): void {
    const [text] = fields;
    if (text === undefined || fields.length > 1) throw new ValueError('write: @ TIME');
    this.reference = text === '0' ? ZERO : this.time(text);
    const first = this.contacts.all.size + this.ranges.all.size === 0;
    if (first && this.reference.absolute) this.draft.timeZeroMs ??= this.reference.ms;
  }

  private span([startText = '', endText = '', from = '', to = '']: readonly string[]): Span {
    const [start, end] = [this.time(startText), endText === '-1' ? NEVER : this.time(endText)];
    checkOrder(start, end);
    return { from: parseNode(from), to: parseNode(to), start, end };
  }

  private run(command: keyof typeof USAGE, fields: readonly string[]): void {
    const names = USAGE[command].split(' ');
    const needed = names.filter((name) => !name.startsWith('[')).length;
    if (fields.length < needed || fields.length > names.length) {
      const cause = fields.length < needed ? 'too few' : 'too many';
      throw new ValueError(`there are ${cause} fields; write: ${command} ${USAGE[command]}`);
    }
    const { line } = this;
    const [start = '', second = '', third = '', fourth = '', fifth = '', last] = fields;
    const rate = (text: string): number => parseNumber(text, 'a rate in bytes a second');
    if (command === 'a range') {
      const lightTimeMs = parseSeconds(fifth, 'a light time');
      return this.ranges.add({ line, value: { ...this.span(fields), lightTimeMs } });
    }
    // ION's registration contacts start at -1, and its hypothetical ones at 0. Neither is a pass.
    if (start === '-1' || (start === '0' && (command !== 'a contact' || second === '0'))) return;
    if (command === 'a contact') {
      return this.contacts.add({
        line,
        value: { ...this.span(fields), bytesPerSecond: rate(fifth) },
        last,
      });
    }
    const [from, to] = [parseNode(second), parseNode(third)];
    const when = start === '*' && command !== 'c contact' ? undefined : this.time(start);
    let found: boolean;
    if (command === 'c contact') {
      const [bytesPerSecond, entries] = [rate(fourth), this.contacts.find(from, to, when)];
      for (const entry of entries) {
        entry.value = { ...entry.value, bytesPerSecond };
        entry.last = fifth || entry.last;
      }
      found = entries.length > 0;
    } else {
      found = (command === 'd range' ? this.ranges : this.contacts).remove(from, to, when);
      if (found) this.draft.nodes.add(from).add(to);
    }
    if (!found) this.draft.warn(() => line, 'nothing earlier in the file matches this command');
  }
}

export function readIon(text: string, file: string): Draft {
  const draft = new Draft(file, 'ion');
  const reader = new IonReader(draft);
  let program = 'ionadmin';
  text.split('\n').forEach((content, at) => {
    const [, edge, name = ''] = /^\s*##\s*(begin|end)\s+(\w+admin)\s*$/.exec(content) ?? [];
    if (edge) program = edge === 'begin' ? name : 'ionadmin';
    const command = content.replace(/#.*/s, '').trim();
    if (command === '') return;
    const words = command.replace(/^@/, '@ ').split(/\s+/);
    // A section that lacks its end must not hide the contacts after it.
    if (program !== 'ionadmin' && !['contact', 'range'].includes(words[1] ?? '')) return;
    draft.attempt(
      () => at + 1,
      () => reader.read(at + 1, words),
    );
  });
  reader.conclude();
  return draft.finish();
}
