import type * as z from 'zod';

const KINDS: Readonly<Record<string, string>> = {
  array: 'a list, with "- " before each entry',
  object: 'settings of the form "name: value"',
  record: 'entries of the form "name: value"',
  boolean: 'true or false',
  string: 'text',
  number: 'a number',
  int: 'a whole number',
};

function found(input: unknown): string {
  if (input === null) return 'nothing';
  if (Array.isArray(input)) return 'a list';
  return typeof input === 'object' ? 'settings' : JSON.stringify(input).slice(0, 60);
}

/** The number of letters to add, drop or change to make one word of the other. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, at) => at);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const changed = (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(changed, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

function nearest(word: string, known: readonly string[]): string | undefined {
  const plain = (text: string): string => text.slice(0, 64).toLowerCase().replace(/[-_ ]/g, '');
  const [best] = known
    .map((name) => ({ name, edits: distance(plain(word), plain(name)) }))
    .sort((a, b) => a.edits - b.edits);
  return best && best.edits <= Math.min(2, best.name.length / 2) ? best.name : undefined;
}

/** What to say after `unknown setting "NAME"`. */
export function hintFor(key: string, known: readonly string[]): string {
  const meant = nearest(key, known);
  if (meant !== undefined) return `; did you mean "${meant}"?`;
  return known.length === 0 ? '' : `; the settings here are ${known.join(', ')}`;
}

/**
 * Says zod's findings in the terms of a YAML file. For unknown keys the message is the list of the
 * known ones, as JSON: a finished issue no longer has its schema.
 */
export const inPlainWords: z.core.$ZodErrorMap = (issue) => {
  const { input } = issue;
  if (issue.code === 'unrecognized_keys') {
    const { shape = {} } = (issue.inst?._zod.def ?? {}) as { shape?: object };
    return JSON.stringify(Object.keys(shape));
  }
  if (input === undefined) return 'this setting is needed';
  if (issue.code === 'invalid_value') {
    return `${found(input)} is not one of ${issue.values.map(String).join(', ')}`;
  }
  if (issue.code !== 'invalid_type') return undefined;
  const quote =
    issue.expected === 'string' && typeof input !== 'object' ? '; put it in quotes' : '';
  return `expected ${KINDS[issue.expected] ?? issue.expected}, but found ${found(input)}${quote}`;
};
