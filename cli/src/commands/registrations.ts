import { parseEid } from '@caravan/bundle';
import { CaravanClient } from '@caravan/client';
import { parseDurationMs } from '@caravan/platform';
import { formatBytes } from '@caravan/wording';
import type { Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy } from '../terminal/option-values.js';
import { note, printJson, printTable } from '../terminal/output.js';

interface Options extends NodeOptions {
  readonly name?: string;
  readonly atMostOnce?: boolean;
  readonly abandon?: boolean;
  readonly linger?: number;
  readonly json?: boolean;
}

async function list(options: Options): Promise<void> {
  const summaries = await withConnection(options, (to) => new CaravanClient(to).registrations());
  const all = summaries.flatMap(({ registration, ...state }) =>
    registration ? { ...registration, ...state } : [],
  );
  if (options.json) return all.forEach(printJson);
  if (all.length === 0) return note('There are no registrations.');
  printTable(
    ['endpoint', 'name', 'state', 'while passive', 'duplicates', 'waiting', 'size'],
    all.map((each) => [
      each.endpoint,
      each.name || '-',
      each.active ? { text: 'active', colour: 'green' } : 'passive',
      each.abandon ? 'abandon' : 'defer',
      each.atMostOnce ? 'discarded' : 'delivered',
      each.waitingBundles,
      formatBytes(each.waitingBytes),
    ]),
  );
}

async function start(endpoint: string, options: Options): Promise<void> {
  const registration = { ...options, endpoint, lingerMs: options.linger };
  await withConnection(options, (to) => new CaravanClient(to).register(registration));
  note(`Registered in ${endpoint}.`);
}

async function end(endpoint: string, options: Options): Promise<void> {
  const named = { endpoint, name: options.name };
  if (!(await withConnection(options, (to) => new CaravanClient(to).deregister(named)))) {
    throw new NegativeAnswer('there is no such registration; see `caravan registrations list`');
  }
  note(`Ended the registration in ${endpoint}.`);
}

export function define(command: Command): void {
  const naming = (name: string, description: string): Command =>
    command
      .command(name)
      .description(description)
      .argument('<eid>', 'an endpoint of the node, or a group', parsedBy(parseEid))
      .option('--name <name>', 'tells the registrations of one endpoint apart');
  const listing = command
    .command('list')
    .description('List registrations, and what waits for each')
    .option('--json', 'one object a line')
    .action(list);
  const starting = naming('start', 'Start a passive registration, or replace the options of one')
    .option('--at-most-once', 'discard duplicates of what was delivered')
    .option('--abandon', 'delete what arrives while nobody receives (default: keep it)')
    .option(
      '--linger <time>',
      'end it after it has been passive this long',
      parsedBy(parseDurationMs),
    )
    .action(start);
  const ending = naming('end', 'End a registration').action(end);
  withExamples(withNodeOptions(listing), 'caravan registrations list --data node2');
  withExamples(withNodeOptions(starting), 'caravan registrations start ipn:2.1 --name archive');
  withExamples(withNodeOptions(ending), 'caravan registrations end ipn:2.1 --name archive');
  withExamples(command, 'caravan registrations start ipn:2.1 --at-most-once');
}
