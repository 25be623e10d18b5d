import { nodeOf, parseEid, type NodeId } from '@caravan/bundle';
import { LINK_SCHEMES } from '@caravan/platform';
import { policyJsonSchema } from '@caravan/policy';
import type { Command } from 'commander';
import { withNodeOptions } from '../connect.js';
import { checkCommand } from '../policy/check.js';
import { explainCommand } from '../policy/explain.js';
import { importCommand } from '../policy/import.js';
import { applyCommand, resetCommand, showCommand } from '../policy/in-force.js';
import { withExamples } from '../terminal/help.js';
import { listOf, oneOf, parsedBy, repeated } from '../terminal/option-values.js';
import { print } from '../terminal/output.js';

const parseNode = (text: string): NodeId => nodeOf(parseEid(text));

export function define(policy: Command): void {
  const command = (usage: string, description: string, ...examples: string[]): Command =>
    withExamples(policy.command(usage).description(description), ...examples).option(
      '--json',
      'print JSON',
    );
  withExamples(policy, 'caravan policy check policy.yaml', 'caravan policy apply policy.yaml');

  withNodeOptions(
    command('show', 'print the policy in force', 'caravan policy show > policy.yaml'),
  ).action(showCommand);

  withNodeOptions(
    command(
      'check [files...]',
      'find mistakes, unknown keys, shadowed rules and overlapping security paths',
      'caravan policy check policy.yaml --data station    # with the keys of that node',
      'caravan policy check control.yaml gateway.yaml     # paths across two nodes',
      'caravan policy check                               # the policy in force',
    ).option('--key <file>', "check against these key files, and not a node's keys", repeated),
  ).action(checkCommand);

  withNodeOptions(
    command(
      'explain <bundle>',
      'show which rules a bundle meets, and what would happen to it',
      'caravan policy explain bundle.bin --from ipn:1.0 --data station',
      'caravan policy explain bundle.bin --policy policy.yaml --id ipn:2.0 --key keys.jwks',
    )
      .option('--from <node>', 'the neighbour that the link names', parsedBy(parseNode))
      .option('--local', 'a local application sends it')
      .option('--tls', 'the links have mutually authenticated TLS')
      .option('--link <kind>', 'the kind of link', oneOf(LINK_SCHEMES), 'tcpcl')
      .option('--next-hop <node>', 'default: its destination', parsedBy(parseNode))
      .option('--policy <file>', 'try this policy, and not the one in force')
      .option('--id <node>', "with no node running: the node's IDs", listOf(parseNode))
      .option('--key <file>', "with no node running: the node's keys", repeated),
  ).action(explainCommand);

  withNodeOptions(
    command(
      'apply <file>',
      'put a policy in force on every replica, with no restart',
      'caravan policy apply policy.yaml --data station',
    ).option('--force', 'apply it although `check` finds errors'),
  ).action(applyCommand);

  withNodeOptions(
    command('reset', 'return to the policy that the node was started with', 'caravan policy reset'),
  ).action(resetCommand);

  command(
    'import <file>',
    "convert one of HDTN's BPSec policy files",
    'caravan policy import ipn2.1_con_plus_int.json --out policy.yaml',
  )
    .option('--out <file>', 'default: standard output')
    .action(importCommand);

  command(
    'schema',
    'print the JSON Schema of policy files',
    'caravan policy schema > policy.schema.json',
  ).action(() => print(JSON.stringify(policyJsonSchema(), undefined, 2)));
}
