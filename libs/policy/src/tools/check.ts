import { conditionsCover } from '../language/conditions.js';
import type { Policy } from '../language/policy.js';
import type { ListedRule, RuleList } from '../language/rule-list.js';
import type { ProtectSettings } from '../language/schema.js';
import { finding, type Finding } from './findings.js';
import { overlappingPaths } from './overlaps.js';

/** Checks the policies of one node or several. Keys are checked only if their names are given. */
export function checkPolicies(
  policies: readonly Policy[],
  keyNames?: readonly string[],
): Finding[] {
  const findings = policies.flatMap((policy) => [
    ...(keyNames ? unknownKeys(policy, new Set(keyNames)) : []),
    ...shadowedRules(policy.file, policy.hops),
    ...shadowedRules(policy.file, policy.accept),
    ...shadowedRules(policy.file, policy.protect),
    ...policy.protect.rules.flatMap((rule) => unusableSettings(policy.file, rule)),
    ...trustInClaims(policy),
  ]);
  return [...findings, ...overlappingPaths(policies)].sort(
    (a, b) => a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0),
  );
}

function unknownKeys({ file, hops, accept, protect }: Policy, known: Set<string>): Finding[] {
  const uses = [
    ...hops.rules.map((rule) => ({ rule, steps: [rule.settings] })),
    ...accept.rules.map((rule) => {
      const { signed = [], encrypted = [] } = rule.settings;
      return { rule, steps: [...signed, ...encrypted] };
    }),
    ...protect.rules.map((rule) => {
      const { sign = [], encrypt = [], encapsulate } = rule.settings;
      return { rule, steps: [...sign, ...encrypt, ...(encapsulate ? [encapsulate] : [])] };
    }),
  ];
  return uses.flatMap(({ rule, steps }) =>
    [...new Set(steps.map(({ key }) => key))]
      .filter((key) => key !== undefined && !known.has(key))
      .map((key) => {
        const message = `there is no usable key named "${key}"; see \`caravan keys list\`, or import it`;
        return finding('error', 'unknown-key', file, rule, message);
      }),
  );
}

function shadowedRules<Settings extends object>(file: string, list: RuleList<Settings>): Finding[] {
  return list.rules.flatMap((rule) => {
    const stated = Object.keys(rule.settings);
    if (stated.length === 0) {
      return [finding('warning', 'ineffective', file, rule, 'this rule states no setting')];
    }
    const wider = list.rivalsOf(rule).filter(({ when }) => conditionsCover(when, rule.when));
    const lost = stated.flatMap((setting) => {
      const winner = wider.find(({ settings }) => setting in settings);
      return winner ? [`"${setting}" always comes from ${winner.label} (line ${winner.line})`] : [];
    });
    if (lost.length === 0) return [];
    const extent = lost.length === stated.length ? 'shadowed' : 'partly shadowed';
    const message = `${extent}: ${lost.join(', and ')}; put the narrower rule first`;
    return [finding('error', 'shadowed', file, rule, message)];
  });
}

function unusableSettings(file: string, rule: ListedRule<ProtectSettings>): Finding[] {
  const { sign = [], encrypt = [], order } = rule.settings;
  const { format, local } = rule.when;
  const maybeBp7 = format?.includes('bp7') ?? true;
  const problems = [
    local === true && 'nothing is added to a bundle for this node, so this rule never applies',
    maybeBp7 && order === 'encrypt-first' && 'bp7 signs first whatever `order` says',
    maybeBp7 &&
      encrypt.some(({ to = [] }) => to.length > 1) &&
      'a BCB has one recipient, so bp7 bundles would be refused; add `format: bp6` to `when`',
    format?.includes('bp7') !== true &&
      sign.some(({ blocks }) => blocks !== undefined) &&
      'outside bp7 a signature covers the primary block and the payload, whatever `blocks` says',
  ];
  return problems
    .filter((message) => message !== false)
    .map((message) => finding('warning', 'ineffective', file, rule, message));
}

function trustInClaims({ file, hops }: Policy): Finding[] {
  return hops.rules
    .filter(({ when, settings }) => {
      const proven = when.proven === true || settings.tls === 'required';
      return settings.require === 'nothing' && when.neighbour !== undefined && !proven;
    })
    .map((rule) => {
      const message =
        'anyone who claims to be this neighbour is let in; add `proven: true` if it can use TLS';
      return finding('warning', 'unproven', file, rule, message);
    });
}
