import { parseDate, parseMoment, parseNode, planJsonSchema } from '@caravan/cgr';
import type { Command } from 'commander';
import { withNodeOptions, type NodeOptions } from '../connect.js';
import { addCommand, changePlan, loadCommand, removeCommand } from '../contacts/change.js';
import { checkCommand, exportCommand, listCommand } from '../contacts/show.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy, wholeNumber } from '../terminal/option-values.js';
import { print } from '../terminal/output.js';

const withPeriod = (command: Command, zero: string): Command =>
  command
    .option('--node <node>', 'only the contacts of this node', parsedBy(parseNode))
    .option('--since <time>', `a date, or a time from ${zero}`, parsedBy(parseMoment))
    .option('--until <time>', 'likewise', parsedBy(parseMoment))
    .option('--limit <n>', 'the most contacts to show', wholeNumber(1, 5000), 50);

const withTimeZero = (command: Command): Command =>
  command.option(
    '--time-zero <date>',
    "what relative times count from, in place of the plan's own or now",
    parsedBy(parseDate),
  );

export function define(contacts: Command): void {
  const command = (usage: string, description: string, ...examples: string[]): Command => {
    const made = contacts.command(usage, { isDefault: usage === 'list' }).description(description);
    return withExamples(made, ...examples).option('--json', 'print JSON');
  };
  const changing = (usage: string, description: string, ...examples: string[]): Command =>
    withNodeOptions(command(usage, description, ...examples)).option(
      '--if-revision <n>',
      'only if nobody has changed the plan since this revision',
      wholeNumber(0),
    );
  withExamples(contacts, 'caravan contacts --data station', 'caravan contacts load passes.yaml');

  withNodeOptions(
    withPeriod(
      command(
        'list',
        'show the coming contacts, the volume booked, and what waits (the default)',
        'caravan contacts list --until 12h',
      ),
      'now',
    ).option('--all', 'the contacts between other nodes too'),
  ).action(listCommand);

  withTimeZero(
    withPeriod(
      command(
        'check <file>',
        'show how a plan is understood, with no node running',
        'caravan contacts check global.ionrc',
      ),
      'time zero',
    ),
  ).action(checkCommand);

  withTimeZero(
    changing(
      'load <file>',
      "replace the plan with one of ION's, HDTN's or in YAML, and route waiting bundles again",
      'caravan contacts load passes.yaml --data station',
      'caravan contacts load global.ionrc --time-zero 2030-01-31T12:00:00Z',
    ),
  ).action(loadCommand);

  withTimeZero(
    changing(
      'add [file]',
      'add one contact, or all those of a file',
      'caravan contacts add --from 2 --to 3 --start 10m --duration 8m --rate 2Mbit/s',
      'caravan contacts add next-week.ionrc',
    )
      .option('--from <node>', 'the node that sends')
      .option('--to <node>', 'the node that receives')
      .option('--start <time>', 'a date, or a time from now (default: now)')
      .option('--end <time>', 'likewise (default: never)')
      .option('--duration <time>', 'in place of --end')
      .option(
        '--rate <rate>',
        'like 250kB/s, 2Mbit/s or unlimited; a bare number is bytes a second',
      )
      .option('--return-rate <rate>', 'add a contact the other way too')
      .option('--light-time <time>', "one way (default: from the plan's ranges, or 0)")
      .option('--every <time>', 'repeat it')
      .option('--count <n>', 'how many contacts --every makes (default: no end)', wholeNumber(1)),
  ).action(addCommand);

  changing(
    'remove',
    'remove one contact, or all from one node to another',
    'caravan contacts remove --from 2 --to 3 --at 2030-01-31T12:10:00Z',
  )
    .requiredOption('--from <node>', 'the node that sends', parsedBy(parseNode))
    .requiredOption('--to <node>', 'the node that receives', parsedBy(parseNode))
    .option(
      '--at <time>',
      'only the one that is open at this date, or time from now',
      parsedBy(parseMoment),
    )
    .action(removeCommand);

  changing(
    'clear',
    'do without a plan, which opens every link for good',
    'caravan contacts clear',
  ).action((options: NodeOptions) => changePlan({ clear: true }, options));

  changing(
    'reset',
    'return to the plan that the node was started with, and count its relative times afresh',
    'caravan contacts reset',
  ).action((options: NodeOptions) => changePlan({ reset: true }, options));

  withNodeOptions(
    command('export', 'print the plan in force as YAML', 'caravan contacts export > plan.yaml'),
  ).action(exportCommand);

  command(
    'schema',
    'print the JSON Schema of YAML plans',
    'caravan contacts schema > plan.schema.json',
  ).action(() => print(JSON.stringify(planJsonSchema(), undefined, 2)));
}
