import { messageOf } from '@caravan/platform';
import { Command, CommanderError } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { COMMANDS } from './command-table.js';
import { exitStatusOf } from './exit.js';
import { note } from './terminal/output.js';

/** Only the command that `args` names has its options and its action. */
export async function buildProgram(args: readonly string[]): Promise<Command> {
  const program = new Command('caravan')
    .description('A delay-tolerant networking node that keeps its keys in an HSM')
    .version(manifest.version)
    .showHelpAfterError('Add --help for the options and an example.')
    .exitOverride();
  const wanted = args[0] === 'help' ? args[1] : args[0];
  for (const [name, entry] of Object.entries(COMMANDS)) {
    const command = program.command(name).summary(entry.summary).description(entry.summary);
    if (name === wanted) (await entry.load()).define(command);
  }
  return program;
}

/** Runs a command line. Exit status: 0 success, 1 a negative answer, 2 bad usage or input. */
export async function run(args: readonly string[]): Promise<void> {
  try {
    await (await buildProgram(args)).parseAsync(args, { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
      return;
    }
    note(`caravan: ${messageOf(error)}`);
    process.exitCode = exitStatusOf(error);
  }
}
