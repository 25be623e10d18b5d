import { compileEidPattern, soleNode, type Eid, type EidMatcher } from '@caravan/bundle';

export function anyEndpoint(patterns: readonly string[]): EidMatcher {
  const matchers = patterns.map((pattern) => compileEidPattern(widened(pattern)));
  return (eid) => matchers.some((matches) => matches(eid));
}

/** Neighbours and key owners are nodes, so `ipn:2.1` and `dtn://b/*` stand for their whole node. */
export function asNodePattern(pattern: string): string {
  return soleNode(pattern) ?? pattern;
}

/** `ipn:2.*` is node 2 alone, and not the nodes `ipn:2.N.0` of allocator 2. */
function widened(pattern: string): string {
  return pattern.startsWith('ipn:') && pattern.endsWith('.*') ? asNodePattern(pattern) : pattern;
}

/** The pattern as globs in which only `*` is special. */
function globsOf(pattern: string): string[] {
  const node = soleNode(pattern);
  if (node === undefined || (pattern !== node && pattern !== `${node}/`)) return [pattern];
  return node.startsWith('ipn:') ? [`${node.slice(0, -1)}*`] : [node, `${node}/*`];
}

/** Whether `outer` matches every endpoint that `inner` does. */
export function patternCovers(outer: string, inner: string): boolean {
  const node = soleNode(outer);
  if (node !== undefined && globsOf(outer).includes(globsOf(node)[0] ?? '')) {
    return soleNode(inner) === node;
  }
  const matches = anyEndpoint([outer]);
  return globsOf(inner).every((glob) => matches(glob as Eid));
}

/** Whether some endpoint could match both. It errs towards yes. */
export function patternsMeet(first: string, second: string): boolean {
  if (patternCovers(first, second) || patternCovers(second, first)) return true;
  if (!first.includes('*') && soleNode(first) !== first) return false;
  if (!second.includes('*') && soleNode(second) !== second) return false;
  const starts = (pattern: string): string[] =>
    globsOf(pattern).map((glob) => glob.split('*')[0] ?? '');
  const [a, b] = [soleNode(first), soleNode(second)];
  if (a !== undefined && b !== undefined && a !== b) return false;
  return starts(first).some((x) => starts(second).some((y) => x.startsWith(y) || y.startsWith(x)));
}
