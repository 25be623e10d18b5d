import { visit, type Document } from 'yaml';

export interface Blemish {
  readonly offset: number;
  readonly message: string;
}

const INVISIBLE = /[\u00a0\u2000-\u200b\u202f\u2060\u3000\ufeff]/;
const INVISIBLE_INDENT = new RegExp(`^[ -]*${INVISIBLE.source}`, 'm');
const CURLY_QUOTE = /^[\u2018\u2019\u201a\u201c\u201d\u201e]/;

function invisible(character: string): string {
  const code = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return `there is an invisible character here (U+${code}); type a plain space, or remove it`;
}

/**
 * What word processors and web pages put into pasted text. YAML would take it as part of a name or
 * a value, where nobody can see it. Inside quotes it is taken as meant.
 */
export function findBlemish(text: string, document: Document): Blemish | undefined {
  const indent = INVISIBLE_INDENT.exec(text);
  if (indent) return { offset: indent.index, message: invisible(indent[0].slice(-1)) };
  let blemish: Blemish | undefined;
  visit(document, {
    Scalar(_, { type, source = '', range }) {
      if (type !== 'PLAIN' || !range) return undefined;
      const hidden = INVISIBLE.exec(source);
      const curly = CURLY_QUOTE.test(source);
      if (!hidden && !curly) return undefined;
      const message = hidden ? invisible(hidden[0]) : 'these quotes are curly; type straight ones';
      blemish = { offset: range[0], message };
      return visit.BREAK;
    },
  });
  return blemish;
}
