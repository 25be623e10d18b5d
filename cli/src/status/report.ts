import type { GetStatusResponse, InventoryResponse, LinkState } from '@caravan/contracts';
import { describeWait, formatBytes, formatDuration, plural } from '@caravan/wording';
import { print, printTable, type Cell } from '../terminal/output.js';
import { paint, printable, type Colour } from '../terminal/text.js';

const MOST_QUEUES = 20;

function section(title: string, headings: string[], rows: Cell[][]): void {
  if (rows.length === 0) return;
  print(`\n${paint('bold', title)}`);
  printTable(headings, rows, '  ');
}

function linkColour({ state }: LinkState): Colour {
  if (state === 'up') return 'green';
  return state === 'down' || state === 'connecting' ? 'yellow' : 'dim';
}

function printStorage(inventory: InventoryResponse, nowMs: number): void {
  const { queues, usedBytes, quotaBytes, inCustody, registrations } = inventory;
  const held = queues.reduce((sum, { bundles }) => sum + bundles, 0);
  print(`\n${paint('bold', 'Storage')}`);
  const used = `${formatBytes(usedBytes)} of ${formatBytes(quotaBytes)}`;
  print(`  ${plural(held, 'bundle')} held, ${inCustody} in custody; ${used}`);
  const largest = queues.toSorted((a, b) => b.bundles - a.bundles).slice(0, MOST_QUEUES);
  section(
    'Waiting',
    ['for', 'priority', 'bundles', 'size', 'oldest', 'next expiry'],
    largest.map((queue) => [
      describeWait(queue) + (queue.registration === '' ? '' : ` (${queue.registration})`),
      queue.priority,
      queue.bundles,
      formatBytes(queue.bytes),
      formatDuration(Math.max(0, nowMs - queue.oldestReceivedAtMs)),
      `in ${formatDuration(Math.max(0, queue.nextExpiryMs - nowMs))}`,
    ]),
  );
  if (queues.length > MOST_QUEUES) print(`  and ${queues.length - MOST_QUEUES} more; see --json`);
  const active = registrations.filter((each) => each.active).length;
  if (registrations.length > 0) {
    print(`\n${plural(registrations.length, 'registration')}, ${active} active`);
  }
}

export function printStatus(status: GetStatusResponse): void {
  const { nowMs, alarms } = status;
  const ago = (sinceMs: number): string => formatDuration(Math.max(0, nowMs - sinceMs));
  const state = status.ready ? paint('green', 'ready') : paint('red', 'not ready');
  const alarmed = alarms.length > 0 ? `, ${paint('yellow', plural(alarms.length, 'alarm'))}` : '';
  print(
    `${paint('bold', printable(status.node))} is ${state}${alarmed} (NATS ${status.busVersion})`,
  );
  section(
    'Alarms',
    [],
    alarms.map(({ name, message, sinceMs }) => [
      { text: name, colour: 'yellow' },
      ago(sinceMs),
      message,
    ]),
  );
  const absent = status.missing.filter(
    (name) => !status.replicas.some((one) => one.service === name),
  );
  section(
    'Services',
    ['service', 'state', 'pid', 'up for', 'memory'],
    [
      ...status.replicas.map((replica): Cell[] => [
        replica.service,
        replica.ready
          ? { text: 'ready', colour: 'green' }
          : { text: 'not ready', colour: 'yellow' },
        String(replica.pid),
        ago(replica.startedAtMs),
        formatBytes(replica.memoryBytes),
      ]),
      ...absent.map((name): Cell[] => [name, { text: 'no answer', colour: 'red' }]),
    ],
  );
  section(
    'Links',
    ['neighbour', 'url', 'state', 'for', 'sent', 'received', ''],
    status.links.map((link) => [
      link.neighbour === '' ? '-' : link.neighbour + (link.proven ? ' (proven)' : ''),
      link.url,
      { text: link.state, colour: linkColour(link) },
      ago(link.sinceMs),
      `${link.bundlesSent} (${formatBytes(link.bytesSent)})`,
      `${link.bundlesReceived} (${formatBytes(link.bytesReceived)})`,
      link.detail,
    ]),
  );
  if (status.inventory) printStorage(status.inventory, nowMs);
  section(
    'Counters, since each service started',
    [],
    status.tallies.map(({ name, labels, value }) => [
      name,
      value,
      Object.entries(labels)
        .filter(([, text]) => text !== '')
        .map(([label, text]) => `${label}=${text}`)
        .join(' '),
    ]),
  );
}
