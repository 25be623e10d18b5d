import { policyApi } from '@caravan/client';
import type { PolicyInForce } from '@caravan/contracts';
import { readText } from '@caravan/documents';
import { checkPolicies, Policy } from '@caravan/policy';
import { formatTime } from '@caravan/wording';
import { withConnection, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { note, print, printJson } from '../terminal/output.js';
import { printable, printableLines } from '../terminal/text.js';
import { describeFinding } from './check.js';
import { keyNamesOf } from './running-node.js';

type Options = NodeOptions & { readonly json?: boolean; readonly force?: boolean };

function provenance({ origin, file, appliedBy, appliedAtMs, digest }: PolicyInForce): string {
  const sources: Readonly<Record<string, string>> = {
    default: 'the strict default',
    insecure: '--insecure',
    file: `${file}, from the configuration`,
    applied: `${file}, applied by ${appliedBy} at ${formatTime(appliedAtMs)}`,
  };
  return `In force: ${sources[origin] ?? file} (sha256 ${digest.slice(0, 12)})`;
}

function report(policy: PolicyInForce | undefined, { json }: Options): void {
  if (json) printJson(policy);
  else if (policy) print(printable(provenance(policy)));
}

export async function showCommand(options: Options): Promise<void> {
  const { policy } = await withConnection(options, (node) => policyApi(node).showPolicy());
  if (options.json || policy === undefined) return printJson(policy);
  note(provenance(policy));
  print(printableLines(policy.text.trimEnd()));
}

export async function applyCommand(file: string, options: Options): Promise<void> {
  const policy = new Policy(file, readText(file));
  await withConnection(options, async (node) => {
    const findings = checkPolicies([policy], options.force ? undefined : await keyNamesOf(node));
    findings.forEach((each) => note(describeFinding(each)));
    if (!options.force && findings.some(({ severity }) => severity === 'error')) {
      throw new NegativeAnswer('the policy was not applied; correct it, or give --force');
    }
    report((await policyApi(node).applyPolicy({ file, text: policy.text })).policy, options);
  });
}

export async function resetCommand(options: Options): Promise<void> {
  const { policy } = await withConnection(options, (node) =>
    policyApi(node).applyPolicy({ reset: true }),
  );
  report(policy, options);
}
