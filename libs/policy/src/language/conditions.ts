import type { Eid, FormatName, NodeId } from '@caravan/bundle';
import { blockTypesOf } from './block-names.js';
import { anyEndpoint, patternCovers, patternsMeet } from './patterns.js';
import type { Conditions } from './schema.js';

/** All that a rule can ask about a bundle. */
export interface Facts {
  readonly format: FormatName;
  readonly source: Eid;
  readonly destination: Eid;
  readonly neighbour: NodeId | undefined;
  readonly proven: boolean;
  /** The URL scheme of the link to the neighbour. */
  readonly link: string;
  readonly origin: 'local' | 'link';
  readonly local: boolean;
  readonly administrative: boolean;
  readonly blocks: readonly { readonly type: number }[];
}

export type Test = (facts: Facts) => boolean;

const PATTERNS = ['source', 'destination', 'neighbour'] as const;
const LISTS = ['format', 'link', 'block'] as const;
const VALUES = ['proven', 'origin', 'local', 'administrative'] as const;

export function compileConditions(when: Conditions): Test {
  const tests: Test[] = [];
  for (const field of PATTERNS) {
    if (when[field] === undefined) continue;
    const matches = anyEndpoint(when[field]);
    tests.push((facts) => facts[field] !== undefined && matches(facts[field]));
  }
  for (const field of VALUES) {
    if (when[field] !== undefined) tests.push((facts) => facts[field] === when[field]);
  }
  const { format, link, block } = when;
  if (format) tests.push((facts) => format.includes(facts.format));
  if (link) tests.push((facts) => link.some((scheme) => scheme === facts.link));
  if (block) {
    tests.push((facts) => {
      const types = blockTypesOf(facts.format, block);
      return facts.blocks.some(({ type }) => types.includes(type));
    });
  }
  return (facts) => tests.every((test) => test(facts));
}

const same = (a: unknown, b: unknown): boolean => a === b;

/** Each condition as a list of alternatives, with how one alternative relates to another. */
function relate(
  first: Conditions,
  second: Conditions,
  patterns: (a: string, b: string) => boolean,
  holds: <T>(a: readonly T[] | undefined, b: readonly T[] | undefined, is: Is<T>) => boolean,
): boolean {
  const listed = <T>(value: T | undefined): T[] | undefined =>
    value === undefined ? undefined : [value];
  return (
    PATTERNS.every((field) => holds(first[field], second[field], patterns)) &&
    LISTS.every((field) => holds<unknown>(first[field], second[field], same)) &&
    VALUES.every((field) => holds(listed(first[field]), listed(second[field]), same))
  );
}

type Is<T> = (a: T, b: T) => boolean;

/** Whether every bundle that meets `inner` also meets `outer`. */
export function conditionsCover(outer: Conditions, inner: Conditions): boolean {
  // Every bundle has a source and a destination, so leaving one out is the same as `*`.
  const filled = { source: ['*'], destination: ['*'], ...inner };
  return relate(outer, filled, patternCovers, (wide, narrow, covers) => {
    if (wide === undefined) return true;
    return narrow?.every((each) => wide.some((other) => covers(other, each))) ?? false;
  });
}

/** Whether some bundle could meet both. */
export function conditionsMeet(first: Conditions, second: Conditions): boolean {
  // One bundle can have blocks of several types.
  return relate({ ...first, block: undefined }, second, patternsMeet, (a, b, meet) => {
    return a === undefined || b === undefined || a.some((x) => b.some((y) => meet(x, y)));
  });
}
