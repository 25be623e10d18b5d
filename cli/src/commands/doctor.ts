import type { Command } from 'commander';
import { NODE_CHECKS, TEST_CHECKS, type Check, type Finding } from '../doctor/checks.js';
import { hasApt } from '../doctor/debian.js';
import { NegativeAnswer } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { note, print, printJson, printTable } from '../terminal/output.js';

const COLOURS = { ok: 'green', limited: 'yellow', missing: 'red' } as const;

interface Options {
  readonly fix?: boolean;
  readonly tests?: boolean;
  readonly json?: boolean;
}

function examine({ look, fix }: Check, mend: boolean): Finding {
  const finding = look();
  if (finding.state === 'ok' || !mend || fix === undefined || !hasApt()) return finding;
  note(`Fetching ${finding.name} into the cache…`);
  try {
    fix();
    return look();
  } catch (error) {
    note(`Could not fetch ${finding.name}: ${(error as Error).message}`);
    return look();
  }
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
