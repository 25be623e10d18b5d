import type { Command } from 'commander';
import { examine, NODE_CHECKS, TEST_CHECKS } from '../doctor/checks.js';
import { NegativeAnswer } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { print, printJson, printTable } from '../terminal/output.js';

const COLOURS = { ok: 'green', limited: 'yellow', missing: 'red' } as const;

interface Options {
  readonly fix?: boolean;
  readonly tests?: boolean;
  readonly json?: boolean;
}

function doctor({ fix = false, tests, json }: Options): void {
  const checks = tests ? [...NODE_CHECKS, ...TEST_CHECKS] : NODE_CHECKS;
  const findings = checks.map((check) => examine(check, fix));
  const missing = findings.filter(({ state }) => state === 'missing').map(({ name }) => name);
  if (json) {
    printJson({ ok: missing.length === 0, findings });
  } else {
    printTable(
      [],
      findings.map(({ name, state, detail }) => [
        { text: state, colour: COLOURS[state] },
        name,
        detail,
      ]),
    );
    for (const { name, remedy } of findings) if (remedy) print(`\nFor ${name}: ${remedy}`);
  }
  if (missing.length > 0) throw new NegativeAnswer(`a node needs ${missing.join(' and ')}`);
}

export function define(command: Command): void {
  command
    .option('--fix', "unpack what is missing from Debian's archive into your cache; needs no root")
    .option('--tests', 'also look for the tools that the tests use')
    .option('--json', 'print JSON')
    .action(doctor);
  withExamples(command, 'caravan doctor', 'caravan doctor --fix');
}
