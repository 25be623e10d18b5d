// The plans of the A-SABR library: `node` and `contact` statements, which may span lines.
import { Draft, type Span } from './draft.js';
import { checkOrder, parseNode, parseNumber, parseSeconds, quoted, ValueError } from './values.js';

const USAGE = 'contact FROM TO START END [MANAGER] RATE DELAY';

function statementsOf(text: string): { line: number; words: string[] }[] {
  const statements: { line: number; words: string[] }[] = [];
  text.split('\n').forEach((content, at) => {
    const words = content.replace(/#.*/s, '').match(/[^\s,[\]]+/g) ?? [];
    const continues = /^[\d.]|^(seg|rate|delay)$/.test(words[0] ?? '0');
    const last = statements.at(-1);
    if (continues && last) for (const word of words) last.words.push(word);
    else if (words.length > 0) statements.push({ line: at + 1, words });
  });
  return statements;
}

function interval(startText = '', endText = ''): Pick<Span, 'start' | 'end'> {
  const start = { ms: parseSeconds(startText, 'a time'), absolute: false };
  const end = { ms: parseSeconds(endText, 'a time'), absolute: false };
  checkOrder(start, end);
  return { start, end };
}

function readContact(draft: Draft, [from = '', to = '', start, end, ...rest]: string[]): void {
  if (rest.length < 2) throw new ValueError(`there are too few fields; write: ${USAGE}`);
  const span = { from: parseNode(from), to: parseNode(to), ...interval(start, end) };
  const rate = (text = ''): number => parseNumber(text, 'a rate');
  const delay = (text = ''): number => parseSeconds(text, 'a delay');
  if (!/^[\d.]|^(rate|delay)$/.test(rest[0] ?? '')) rest.shift();
  if (!['rate', 'delay'].includes(rest[0] ?? '')) {
    if (rest.length !== 2) throw new ValueError(`the fields are not those of: ${USAGE}`);
    draft.contacts.push({ ...span, bytesPerSecond: rate(rest[0]), lightTimeMs: delay(rest[1]) });
    return;
  }
  // A segmented contact lists START END VALUE for its rates and for its delays.
  for (let at = 0, list = ''; at < rest.length; at += 3) {
    if (rest[at] === 'rate' || rest[at] === 'delay') list = rest[at++] ?? '';
    const segment = { ...span, ...interval(rest[at], rest[at + 1]) };
    if (list === 'rate') draft.contacts.push({ ...segment, bytesPerSecond: rate(rest[at + 2]) });
    else draft.ranges.push({ ...segment, lightTimeMs: delay(rest[at + 2]) });
  }
}

export function readASabr(text: string, file: string): Draft {
  const draft = new Draft(file, 'a-sabr');
  for (const { line, words } of statementsOf(text)) {
    const [keyword = '', ...fields] = words;
    draft.attempt(
      () => line,
      () => {
        if (keyword === 'node') draft.nodes.add(parseNode(fields[0] ?? ''));
        else if (keyword === 'contact') readContact(draft, fields);
        else throw new ValueError(`${quoted(keyword)} is neither "node" nor "contact"`);
      },
    );
  }
  return draft.finish();
}
