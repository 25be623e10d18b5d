import { CaravanClient, type Connection } from '@caravan/client';
import type { BundleEvent, HeldBundle } from '@caravan/contracts';
import { bundleTree } from '@caravan/inspect';
import { parseDurationMs } from '@caravan/platform';
import {
  describeEvent,
  describeProtection,
  describeWait,
  formatBytes,
  formatDuration,
  formatTime,
  holdingName,
  HOLDINGS,
} from '@caravan/wording';
import { Option, type Command } from 'commander';
import { describeHeld, heldBundles } from '../bundles/held.js';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { treeLines } from '../inspect/tree-lines.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, print, printJson, printTable } from '../terminal/output.js';
import { paint, printable } from '../terminal/text.js';

interface Options extends NodeOptions {
  readonly from?: string;
  readonly to?: string;
  readonly holding?: keyof typeof HOLDINGS;
  readonly waitsFor?: string;
  readonly dropped?: boolean;
  readonly since?: number;
  readonly limit: number;
  readonly json?: boolean;
}

const EXAMPLE_ID = 'bp7,ipn:1.0,851064296072.4';
/** The most copies and fragments of one bundle that `show` lists. */
const MOST_COPIES = 100;

const fromNow = (atMs: number): string => `in ${formatDuration(Math.max(0, atMs - Date.now()))}`;

function asJson(held: HeldBundle): object {
  const blocks = describeHeld(held)?.blocks;
  return { ...held, holding: holdingName(held.holding), blocks };
}

async function list(connection: Connection, options: Options): Promise<void> {
  const { from: source, to: destination, waitsFor, limit } = options;
  const filter = {
    source,
    destination,
    waitsFor,
    holding: options.holding && HOLDINGS[options.holding],
  };
  const rows = [];
  let count = 0;
  for await (const held of heldBundles(connection, filter, { limit: limit + 1 })) {
    if (++count > limit) break;
    const { id, sizeBytes, priority, expiresAtMs } = held;
    if (options.json) printJson(asJson(held));
    else
      rows.push([
        id,
        held.destination,
        formatBytes(sizeBytes),
        priority,
        describeWait(held),
        fromNow(expiresAtMs),
      ]);
  }
  if (rows.length > 0) printTable(['id', 'to', 'size', 'priority', 'waits for', 'expires'], rows);
  if (count === 0 && !options.json) note('No such bundle is held.');
  if (count > limit) note(`These are the first ${limit}; raise --limit for more.`);
}

function printHeld(held: HeldBundle): void {
  print(paint('bold', printable(held.id)));
  const facts = [
    ['from', held.source],
    ['to', held.destination],
    ['size', `${formatBytes(held.sizeBytes)} of ${held.format}, priority ${held.priority}`],
    ['received', formatTime(held.receivedAtMs) + (held.neighbour && ` from ${held.neighbour}`)],
    ['checked here', describeProtection(held.protection)],
    ['waits for', describeWait(held) + (held.inCustody ? ', in custody' : '')],
    ...(held.retryAtMs > 0 ? [['tried again', fromNow(held.retryAtMs)]] : []),
    ['expires', `${formatTime(held.expiresAtMs)}, ${fromNow(held.expiresAtMs)}`],
  ];
  printTable([], facts, '  ');
  const description = describeHeld(held);
  if (description) print(`\n${treeLines(bundleTree(description).children ?? []).join('\n')}`);
}

async function show(connection: Connection, id: string, options: Options): Promise<void> {
  let copies = 0;
  for await (const held of heldBundles(
    connection,
    { id },
    { limit: MOST_COPIES, withBlocks: true },
  )) {
    if (copies++ > 0 && !options.json) print();
    if (options.json) printJson(asJson(held));
    else printHeld(held);
  }
  if (copies > 0) return;
  const [last] = await new CaravanClient(connection).trace({ id, limit: 1 });
  const fate = last
    ? `; its last event, at ${formatTime(last.atMs)}, is: ${describeEvent(last)}`
    : '';
  throw new NegativeAnswer(`the node does not hold ${id}${fate}`);
}

async function cancel(connection: Connection, ids: string[], options: Options): Promise<void> {
  const cancelled = await new CaravanClient(connection).cancel(...ids);
  const notHeld = ids.filter((id) => !cancelled.some((each) => `${each}+`.startsWith(`${id}+`)));
  if (options.json) printJson({ cancelled, notHeld });
  else cancelled.forEach((id) => print(`cancelled ${printable(id)}`));
  if (notHeld.length === 0) return;
  throw new NegativeAnswer(
    `not held, so not cancelled: ${notHeld.join(' ')}; see \`caravan bundles trace\``,
  );
}

async function trace(
  connection: Connection,
  id: string | undefined,
  options: Options,
): Promise<void> {
  const events = await new CaravanClient(connection).trace({
    id,
    kinds: options.dropped ? ['refused', 'deleted'] : [],
    sinceMs: options.since === undefined ? 0 : Date.now() - options.since,
    limit: options.limit,
  });
  const row = (event: BundleEvent): string[] => [
    formatTime(event.atMs),
    event.id || '-',
    describeEvent(event),
  ];
  if (options.json) events.forEach(printJson);
  else if (events.length > 0) printTable(['time', 'bundle', 'event'], events.map(row));
  else if (id === undefined) note('There are no such events.');
  if (events.length === 0 && id !== undefined)
    throw new NegativeAnswer(`the node has no record of ${id}`);
}

export function define(command: Command): void {
  const add = (name: string, description: string, ...examples: string[]): Command =>
    withExamples(withNodeOptions(command.command(name)), ...examples)
      .description(description)
      .option('--json', 'one object a line');

  add(
    'list',
    'List what is held, for whom, why and until when',
    "caravan bundles list --to 'ipn:3.*'",
  )
    .option('--from <pattern>', 'only from these sources')
    .option('--to <pattern>', 'only for these destinations')
    .addOption(
      new Option('--holding <why>', 'only those held for this').choices(Object.keys(HOLDINGS)),
    )
    .option('--waits-for <eid>', 'only those for this next hop or endpoint')
    .option('--limit <n>', 'the most to list', wholeNumber(1), 100)
    .action((options: Options) => withConnection(options, (to) => list(to, options)));
  add('show', 'Show a held bundle and its blocks', `caravan bundles show ${EXAMPLE_ID}`)
    .argument('<id>', 'as `send` and `bundles list` print it')
    .action((id: string, options: Options) =>
      withConnection(options, (to) => show(to, id, options)),
    );
  add('cancel', 'Delete held bundles, with their fragments', `caravan bundles cancel ${EXAMPLE_ID}`)
    .argument('<id...>', 'as `send` and `bundles list` print them')
    .action((ids: string[], options: Options) =>
      withConnection(options, (to) => cancel(to, ids, options)),
    );
  add(
    'trace',
    'Show what happened to a bundle, or to all, and why',
    `caravan bundles trace ${EXAMPLE_ID}`,
    'caravan bundles trace --dropped --since 1h',
  )
    .argument('[id]', 'default: the newest events of all bundles')
    .option('--dropped', 'only refusals and deletions')
    .option('--since <time>', 'only this far back, such as 2h', parsedBy(parseDurationMs))
    .option('--limit <n>', 'the newest events to show', wholeNumber(1, 1000), 100)
    .action((id: string | undefined, options: Options) =>
      withConnection(options, (to) => trace(to, id, options)),
    );
  withExamples(command, 'caravan bundles list --data node1');
}
