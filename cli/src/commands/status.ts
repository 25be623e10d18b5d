import { setTimeout as sleep } from 'node:timers/promises';
import { operatorApi } from '@caravan/client';
import { parseDurationMs } from '@caravan/platform';
import { holdingName } from '@caravan/wording';
import type { Command } from 'commander';
import { awaitLaunch, withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { printStatus } from '../status/report.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy } from '../terminal/option-values.js';
import { printJson } from '../terminal/output.js';

interface Options extends NodeOptions {
  readonly wait?: number;
  readonly json?: boolean;
}

/** Someone who asks how a node is wants to hear soon that it is down. */
const PATIENCE_MS = 3000;

async function showStatus(options: Options): Promise<void> {
  const giveUpAt = Date.now() + (options.wait ?? 0);
  await awaitLaunch(options, options.wait ?? 0);
  const status = await withConnection(
    options,
    async (connection) => {
      for (;;) {
        const answer = await operatorApi(connection).getStatus({}, 15_000);
        if (answer.ready || Date.now() >= giveUpAt) return answer;
        await sleep(250);
      }
    },
    options.wait === undefined ? PATIENCE_MS : Math.max(0, giveUpAt - Date.now()),
  );
  const { inventory, missing } = status;
  const queues = inventory?.queues.map((queue) => ({
    ...queue,
    holding: holdingName(queue.holding),
  }));
  if (options.json) printJson({ ...status, inventory: inventory && { ...inventory, queues } });
  else printStatus(status);
  if (status.ready) return;
  throw new NegativeAnswer(`not ready: ${missing.join(', ') || 'the store does not answer'}`);
}

export function define(command: Command): void {
  command
    .description('Show services, links, storage, alarms and counters. Exits 1 unless all is ready.')
    .option(
      '--wait <time>',
      'wait this long for the node to start and be ready',
      parsedBy(parseDurationMs),
    )
    .option('--json', 'print one JSON object')
    .action(showStatus);
  withExamples(withNodeOptions(command), 'caravan status --data node1');
}
