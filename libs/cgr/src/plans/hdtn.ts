// The contact plans of HDTN's router.
import { DocumentError, isMapping, parseYaml } from '@caravan/documents';
import { Draft } from './draft.js';
import { parseNode, parseNumber, parseSeconds, quoted, ValueError } from './values.js';

const FIELDS = ['source', 'dest', 'startTime', 'endTime', 'rateBitsPerSec', 'rate', 'owlt'];
const UNUSED_FIELDS = ['contact', 'finalDestination', 'confidence'];
/** No plan starts 31 years from now, so such times are on the Unix clock. */
const UNIX_TIMES_FROM_MS = 1e12;

const STRING = String.raw`"(?:[^"\\\n]|\\.)*(?:"|$)`;
const NOT_JSON = new RegExp(
  String.raw`${STRING}|(?:\/\/|#).*|\/\*[^]*?(?:\*\/|(?![^]))|,(?=\s*[\]}])|[\t\u00a0]|(?<![\w.+-])\d{16,}(?![\w.])`,
  'gm',
);
const STRUCTURE = new RegExp(String.raw`${STRING}|[{}[\],\n]`, 'gm');

/** Blanks comments and trailing commas, and quotes numbers that a double would round. Lines stay. */
export function asPlainJson(text: string): string {
  return text.replace(NOT_JSON, (found) => {
    if (found.startsWith('"')) return found;
    return /^\d/.test(found) ? `"${found}"` : found.replace(/[^\n]/g, ' ');
  });
}

/** For each entry of `contacts`, the lines of its fields, and its own under ''. */
function locateEntries(json: string): Map<string, number>[] {
  const entries: Map<string, number>[] = [];
  let [line, depth, inContacts, expected] = [1, 0, false, true];
  for (const [token] of json.matchAll(STRUCTURE)) {
    if (token === '\n') line++;
    else if (depth === 1 && token.startsWith('"')) inContacts = token === '"contacts"';
    else if (inContacts && depth === 2) {
      if (expected) entries.push(new Map([['', line]]));
      expected = token === ',';
    } else if (inContacts && depth === 3 && token.length > 2)
      entries.at(-1)?.set(token.slice(1, -1), line);
    depth += Number('{['.includes(token)) - Number(']}'.includes(token));
  }
  return entries;
}

function parseJson(json: string, file: string): unknown {
  try {
    return JSON.parse(json);
  } catch (cause) {
    const { message } = cause as Error;
    const position =
      /position (\d+)/.exec(message)?.[1] ?? (/end of JSON/.test(message) && json.trimEnd().length);
    // The YAML parser knows the line where JSON's does not. It is too slow to be the only one.
    if (position === false) return parseYaml(json, file).value;
    const line = json.slice(0, Number(position)).split('\n').length;
    const said = message.replace(/( in JSON)? at position.*/s, '');
    throw new DocumentError(file, [{ line, message: `this is not JSON: ${said}` }], { cause });
  }
}

export function readHdtn(json: string, file: string): Draft {
  const draft = new Draft(file, 'hdtn');
  const plan = parseJson(json, file);
  if (!isMapping(plan) || !Array.isArray(plan.contacts)) {
    const message = 'this is not a contact plan: it has no list named "contacts"';
    throw new DocumentError(file, [{ line: 1, message }]);
  }
  let lines: Map<string, number>[] | undefined;
  const known = new Set([...FIELDS, ...UNUSED_FIELDS]);
  plan.contacts.forEach((entry: unknown, at) => {
    let field = '';
    const lineOf = (): number | undefined => {
      const fields = (lines ??= locateEntries(json))[at];
      return fields?.get(field) ?? fields?.get('');
    };
    draft.attempt(lineOf, () => {
      if (!isMapping(entry)) throw new ValueError(`contacts[${at}] is not a contact`);
      const read = <T>(name: string, parse: (text: string) => T, otherwise?: T): T => {
        const value = entry[(field = name)];
        if (value === undefined && otherwise !== undefined) return otherwise;
        if (value === undefined) throw new ValueError(`contacts[${at}] has no "${name}"`);
        try {
          return parse(typeof value === 'object' ? 'not a value' : String(value).trim());
        } catch (error) {
          throw error instanceof ValueError ? new ValueError(`${name}: ${error.message}`) : error;
        }
      };
      const time = (text: string): number => parseSeconds(text, 'a time');
      const rate = (text: string): number => parseNumber(text, 'a rate');
      const [from, to] = [read('source', parseNode), read('dest', parseNode)];
      const lightTimeMs = read('owlt', time, 0);
      // Older plans have `rate`, in megabits a second.
      const older = 'rate' in entry && !('rateBitsPerSec' in entry);
      const bitsPerSecond = older ? read('rate', rate) * 1e6 : read('rateBitsPerSec', rate);
      const start = { ms: read('startTime', time), absolute: false };
      const end = { ms: read('endTime', time), absolute: false };
      // HDTN's own plans have such contacts.
      if (end.ms <= start.ms)
        draft.warn(lineOf, 'endTime is not after startTime, so this contact is not used');
      for (field of Object.keys(entry).filter((name) => !known.has(name))) {
        known.add(field);
        draft.warn(lineOf, `the field ${quoted(field)} is unknown, and is ignored`);
      }
      draft.contacts.push({
        from,
        to,
        start,
        end,
        lightTimeMs,
        bytesPerSecond: bitsPerSecond / 8 || Infinity,
      });
    });
  });
  const { contacts } = draft;
  if (contacts.length > 0 && contacts.every(({ start }) => start.ms >= UNIX_TIMES_FROM_MS))
    draft.timeZeroMs = 0;
  return draft.finish();
}
