import type { ListedRule } from '../language/rule-list.js';

/** Something in a policy that parses, and will not do what its writer meant. */
export interface Finding {
  readonly severity: 'error' | 'warning';
  readonly kind: 'unknown-key' | 'shadowed' | 'overlap' | 'ineffective' | 'unproven';
  readonly file: string;
  readonly line: number | undefined;
  readonly rule: string;
  readonly message: string;
}

export function finding(
  severity: Finding['severity'],
  kind: Finding['kind'],
  file: string,
  rule: Pick<ListedRule<object>, 'line' | 'label'>,
  message: string,
): Finding {
  return { severity, kind, file, line: rule.line, rule: rule.label, message };
}
