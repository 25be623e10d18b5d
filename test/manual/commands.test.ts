import { buildProgram, COMMANDS } from '@caravan/cli';
import { expect, test } from 'vitest';
import { examples, PAGES, readPage } from '../harness/manual.js';

/** These print no data. */
const WITHOUT_JSON = ['demo', 'registrations start', 'registrations end', 'access revoke', 'serve'];

const family = (command) => [command, ...command.commands.flatMap(family)];
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ` : '') + command.name();

async function define(name: string) {
  return (await buildProgram([name])).commands.find((command) => command.name() === name);
}

function helpOf(command): string {
  let text = '';
  command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
  return text;
}

/** The arguments of each `caravan` command in a script. */
function commandLines(script: string): string[][] {
  const lines = script.replaceAll('\\\n', ' ').matchAll(/(?:^|[ (])caravan ([a-z].*)/gm);
  return [...lines].map(([, line]) => {
    const words = line.match(/'[^']*'|"[^"]*"|\)|[^\s)]+/g);
    const end = words.findIndex((word) => /^(\d?>|[#&|<);])/.test(word));
    return words
      .slice(0, end < 0 ? undefined : end)
      .map((word) => word.replace(/^['"]|['"]$/g, ''));
  });
}

/** Parses a command line without acting on it. */
async function faultsOf(args: string[]): Promise<string[]> {
  const program = await buildProgram(args);
  for (const command of family(program)) {
    command.configureOutput({ writeErr: () => undefined });
    if (command.commands.length === 0 || command._actionHandler) command.action(() => undefined);
  }
  return program.parseAsync(args, { from: 'user' }).then(
    () => [],
    (error) => [`caravan ${args.join(' ')}: ${error.message}`],
  );
}

const commands = (await Promise.all(Object.keys(COMMANDS).map(define))).flatMap(family);

test('the help of every command has an example, and every example parses', async () => {
  const faults = [];
  for (const command of commands) {
    const lines = commandLines(helpOf(command).split(/^Examples?:$/m)[1] ?? '');
    if (lines.length === 0) faults.push(`${pathOf(command)} has no example`);
    for (const args of lines) faults.push(...(await faultsOf(args)));
  }
  expect(faults).toEqual([]);
});

test('every command that prints data takes --json', () => {
  const without = commands
    .filter(
      ({ commands, options }) => !commands.length && !options.some((o) => o.long === '--json'),
    )
    .map((command) => pathOf(command).replace('caravan ', ''));
  expect(without).toEqual(WITHOUT_JSON);
});

test('every command line in the manual parses, run or not', async () => {
  const scripts = PAGES.flatMap((page) => examples(page, 'sh', { all: true }));
  const faults = await Promise.all(scripts.flatMap(commandLines).map(faultsOf));
  expect(faults.length).toBeGreaterThan(30);
  expect(faults.flat()).toEqual([]);
});

test('the page of commands names each', () => {
  const page = readPage('docs/commands.md');
  expect(Object.keys(COMMANDS).filter((name) => !page.includes(`\`${name}`))).toEqual([]);
});
