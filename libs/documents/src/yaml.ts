import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { z } from 'zod';
import { DocumentError, type Problem } from './document-error.js';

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

export function parseYaml(text: string, file: string): YamlDocument {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false });
  const [error] = document.errors;
  if (error !== undefined) {
    const { line } = lineCounter.linePos(error.pos[0]);
    throw new DocumentError(file, [{ line, message: error.message }]);
  }
  let value: unknown;
  try {
    value = document.toJS() ?? {};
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
    if (issue.code !== 'unrecognized_keys') return [problemAt(issue.path, issue.message)];
    return issue.keys
      .map((key) => [...issue.path, key])
      .map((path) => ({ line: lineOf(path), message: `unknown setting "${nameOf(path)}"` }));
  };
  return {
    value,
    lineOf,
    problemAt,
    check(schema, checked = value) {
      const result = schema.safeParse(checked);
      if (result.success) return result.data;
      throw new DocumentError(file, result.error.issues.flatMap(problemsOf));
    },
  };
}
