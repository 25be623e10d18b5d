import { readText } from '@caravan/documents';
import { readKeyFile } from '@caravan/keys';
import { checkPolicies, Policy, type Finding } from '@caravan/policy';
import { plural } from '@caravan/wording';
import { hasNode, withConnection, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { note, print, printJson } from '../terminal/output.js';
import { printable } from '../terminal/text.js';
import { keyNamesOf, policyInForce } from './running-node.js';

type Options = NodeOptions & { readonly json?: boolean; readonly key?: readonly string[] };

export function describeFinding({ file, line, severity, rule, message }: Finding): string {
  return `${file}${line === undefined ? '' : `:${line}`}: ${severity}: ${rule}: ${message}`;
}

async function keyNamesIn(files: readonly string[]): Promise<string[]> {
  const read = await Promise.all(files.map((file) => readKeyFile(file)));
  return read.flatMap(({ entries }) => entries.flatMap(({ name }) => name ?? []));
}

export async function checkCommand(files: string[], options: Options): Promise<void> {
  const policies = files.map((file) => new Policy(file, readText(file)));
  let keyNames = options.key && (await keyNamesIn(options.key));
  // Several files belong to several nodes, each with keys of its own.
  if (files.length === 0 || (files.length === 1 && !keyNames && hasNode(options))) {
    await withConnection(options, async (node) => {
      if (files.length === 0) policies.push((await policyInForce(node)).policy);
      keyNames ??= await keyNamesOf(node);
    });
  }
  const findings = checkPolicies(policies, keyNames);
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  const rules = policies.flatMap(({ hops, accept, protect }) => [hops, accept, protect]);
  const ruleCount = rules.reduce((sum, list) => sum + list.rules.length, 0);
  if (options.json) {
    printJson({
      ok: errors === 0,
      rules: ruleCount,
      keysChecked: keyNames !== undefined,
      findings,
    });
  } else {
    findings.forEach((each) => print(printable(describeFinding(each))));
    const warnings = plural(findings.length - errors, 'warning');
    print(`${plural(ruleCount, 'rule')}, ${plural(errors, 'error')}, ${warnings}`);
    if (!keyNames)
      note('Key names were not checked: give one file with --data DIR, or --key FILE.');
  }
  if (errors > 0) throw new NegativeAnswer(`the policy has ${plural(errors, 'error')}`);
}
