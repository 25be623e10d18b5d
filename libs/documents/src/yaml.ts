import {
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type ErrorCode,
} from 'yaml';
import type * as z from 'zod';
import { DocumentError, type Problem } from './document-error.js';
import { findBlemish } from './typography.js';
import { hintFor, inPlainWords } from './wording.js';

const SYNTAX_HINTS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'YAML is indented with spaces, and this line has a tab',
  DUPLICATE_KEY: 'this setting is given twice',
  MULTIPLE_DOCS: 'a second document starts here; a file holds one',
  BAD_ALIAS: 'a value that starts with * needs quotes',
  BLOCK_AS_IMPLICIT_KEY:
    'check the indentation here and on the next line, and quote a value that has ": " in it',
};

type Path = readonly PropertyKey[];

/** A YAML (or JSON) file that remembers where each setting stands. */
export interface YamlDocument {
  /** The content, unchecked. An empty file gives an empty object. */
  readonly value: unknown;
  /** The line of a setting, or of the nearest one around it. */
  lineOf(path: Path): number | undefined;
  /** Puts a setting's name and line to a message about it. */
  problemAt(path: Path, message: string): Problem;
  /** Checks the content, or a value made from it, and names each mistake with its line. */
  check<Schema extends z.ZodType>(schema: Schema, value?: unknown): z.output<Schema>;
}

function nameOf(path: Path): string {
  const step = (key: PropertyKey): string =>
    typeof key === 'number' ? `[${key}]` : `.${String(key)}`;
  return path.map(step).join('').replace(/^\./, '');
}

function offsetOf(node: unknown, [key, ...rest]: Path): number | undefined {
  if (key === undefined) return undefined;
  if (isSeq(node) && typeof key === 'number') {
    const item: unknown = node.items[key];
    return isNode(item) ? (offsetOf(item, rest) ?? item.range?.[0]) : undefined;
  }
  if (!isMap(node)) return undefined;
  const pair = node.items.find((item) => isScalar(item.key) && String(item.key.value) === key);
  if (pair === undefined || !isScalar(pair.key)) return undefined;
  return offsetOf(pair.value, rest) ?? pair.key.range?.[0];
}

/** Of a union's choices, the findings of the only one whose kind of value the user wrote. */
function meantChoice({ errors }: z.core.$ZodIssueInvalidUnion): z.core.$ZodIssue[] | undefined {
  const otherKind = ({ code, path }: z.core.$ZodIssue): boolean =>
    path.length === 0 && (code === 'invalid_type' || code === 'invalid_value');
  const fitting = errors.filter((issues) => !issues.some(otherKind));
  return fitting.length === 1 ? fitting[0] : undefined;
}

export function parseYaml(text: string, file: string): YamlDocument {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true });
  const refuse = (offset: number, message: string): never => {
    throw new DocumentError(file, [{ line: lineCounter.linePos(offset).line, message }]);
  };
  const fence = /^```/m.exec(text);
  if (fence) refuse(fence.index, 'remove the ``` lines around the text');
  const blemish = findBlemish(text, document);
  if (blemish) refuse(blemish.offset, blemish.message);
  // A warning is something like an unknown tag, which would be dropped without a word.
  const [error] = [...document.errors, ...document.warnings];
  if (error) refuse(error.pos[0], SYNTAX_HINTS[error.code] ?? error.message);
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) refuse(alias.range?.[0] ?? 0, SYNTAX_HINTS.BAD_ALIAS ?? '');
    },
  });
  let value: unknown;
  try {
    value = document.toJS() ?? {};
    JSON.stringify(value); // Throws if an alias lies inside its own anchor.
  } catch (cause) {
    throw new DocumentError(file, [{ message: (cause as Error).message }], { cause });
  }

  const lineOf = (path: Path): number | undefined => {
    const offset = offsetOf(document.contents, path);
    return offset === undefined ? undefined : lineCounter.linePos(offset).line;
  };
  const problemAt = (path: Path, message: string): Problem => ({
    line: lineOf(path),
    message: path.length === 0 ? message : `${nameOf(path)}: ${message}`,
  });
  const problemsOf = (issue: z.core.$ZodIssue): Problem[] => {
    if (issue.code === 'invalid_union') {
      const meant = meantChoice(issue)?.map((inner) => ({
        ...inner,
        path: [...issue.path, ...inner.path],
      }));
      if (meant) return meant.flatMap(problemsOf);
    }
    if (issue.code !== 'unrecognized_keys') return [problemAt(issue.path, issue.message)];
    const known = issue.message.startsWith('[') ? (JSON.parse(issue.message) as string[]) : [];
    return issue.keys.map((key) => {
      const path = [...issue.path, key];
      return {
        line: lineOf(path),
        message: `unknown setting "${nameOf(path)}"${hintFor(key, known)}`,
      };
    });
  };
  return {
    value,
    lineOf,
    problemAt,
    check(schema, checked = value) {
      const result = schema.safeParse(checked, { error: inPlainWords });
      if (result.success) return result.data;
      throw new DocumentError(file, result.error.issues.flatMap(problemsOf));
    },
  };
}
