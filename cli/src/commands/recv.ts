import { parseEid } from '@caravan/bundle';
import { CaravanClient, CaravanError, type Delivery } from '@caravan/client';
import { parseDurationMs } from '@caravan/platform';
import { describeProtection, formatBytes, plural } from '@caravan/wording';
import type { Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { NegativeAnswer, UsageError } from '../exit.js';
import { openOutput, type SavePayload } from '../recv/files.js';
import { printPayload, printPayloadAsJson } from '../recv/stdout.js';
import { withExamples } from '../terminal/help.js';
import { stopSignal } from '../terminal/interrupt.js';
import { parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, print, printJson } from '../terminal/output.js';
import { ProgressBar } from '../terminal/progress.js';
import { printable } from '../terminal/text.js';

interface Options extends NodeOptions {
  readonly count?: number;
  readonly out?: string;
  readonly name?: string;
  readonly atMostOnce?: boolean;
  readonly abandon?: boolean;
  readonly poll?: boolean;
  readonly timeout?: number;
  readonly json?: boolean;
}

/** Long enough for a whole node to be started again. */
const PATIENCE_MS = 120_000;
/** After Ctrl-C or the timeout, how long the node has to confirm what was written. */
const WIND_DOWN_MS = 5000;

async function* chunksOf(delivery: Delivery, bar: ProgressBar): AsyncGenerator<Uint8Array> {
  let doneBytes = 0;
  for await (const chunk of delivery.chunks()) {
    yield chunk;
    bar.update((doneBytes += chunk.length));
  }
}

async function output(
  delivery: Delivery,
  save: SavePayload | undefined,
  json = false,
): Promise<void> {
  const bar = new ProgressBar('receiving', delivery.payloadBytes);
  const chunks = chunksOf(delivery, bar);
  try {
    if (save) {
      const file = await save(delivery.id, chunks).finally(() => bar.clear());
      if (json) printJson({ ...delivery, file });
      else print(printable(file));
    } else {
      await (json ? printPayloadAsJson(delivery, chunks) : printPayload(chunks));
      bar.clear();
    }
  } catch (error) {
    if (error instanceof CaravanError) throw error;
    throw new UsageError(
      `cannot write the payload, so the node keeps it: ${(error as Error).message}`,
    );
  }
  const { payloadBytes, source } = delivery;
  if (!json)
    note(`${formatBytes(payloadBytes)} from ${printable(source)}: ${describeProtection(delivery)}`);
}

/** Returns how many were written and confirmed. */
async function receive(
  client: CaravanClient,
  endpoint: string,
  options: Options,
  save: SavePayload | undefined,
  signal: AbortSignal,
): Promise<number> {
  const subscription = await client.subscribe({ ...options, endpoint, signal });
  if (process.stderr.isTTY && !options.poll) note(`Waiting for bundles to ${endpoint}.`);
  let received = 0;
  let unconfirmed: unknown;
  for await (const delivery of subscription) {
    try {
      await output(delivery, save, options.json);
    } catch (error) {
      // No part of a file is left behind, so the next bundle can follow.
      if (!save || !(error instanceof CaravanError) || error.code !== 'NOT_FOUND') throw error;
      note(`${printable(delivery.id)}: ${error.message}`);
      continue;
    }
    received++;
    // Not awaited, so that the next is written meanwhile. Leaving the loop waits for all of them.
    delivery.acknowledge().catch((error: unknown) => (unconfirmed ??= error));
  }
  if (unconfirmed === undefined) return received;
  const why = (unconfirmed as Error).message;
  throw new NegativeAnswer(
    `the node did not confirm all that was written, and may repeat it: ${why}`,
  );
}

async function recv(endpoint: string, options: Options): Promise<void> {
  const { count, out } = options;
  const save = out === undefined || out === '-' ? undefined : await openOutput(out, count === 1);
  const signal = stopSignal(options.timeout);
  const received = await withConnection(
    options,
    (connection) => {
      const giveUp = (): unknown => setTimeout(() => connection.close(), WIND_DOWN_MS).unref();
      signal.addEventListener('abort', giveUp);
      return signal.aborted
        ? Promise.resolve(0)
        : receive(new CaravanClient(connection), endpoint, options, save, signal);
    },
    PATIENCE_MS,
  ).catch((error: unknown) => {
    if (!(error instanceof CaravanError) || error.code !== 'CANCELLED') throw error;
    const why = signal.reason === 'timeout' ? 'timed out' : 'interrupted';
    throw new NegativeAnswer(`${why}; the node keeps what was not written whole`);
  });
  if (count === undefined ? received > 0 || signal.reason === 'interrupt' : received === count)
    return;
  const got = count === undefined ? 'nothing' : `${received} of ${plural(count, 'bundle')}`;
  const why = signal.reason === 'timeout' ? 'timed out: ' : '';
  throw new NegativeAnswer(`${why}${got} came for ${endpoint}`);
}

export function define(command: Command): void {
  command
    .description('Receive bundles for an endpoint. Each leaves the node only once it is written.')
    .argument('<eid>', 'an endpoint of the node, or a group', parsedBy(parseEid))
    .option('--count <n>', 'stop after this many (default: run until Ctrl-C)', wholeNumber(1))
    .option('--out <path>', 'a folder, or with --count 1 a file (default: standard output)')
    .option(
      '--timeout <time>',
      'stop after this long; exit 1 if too few came',
      parsedBy(parseDurationMs),
    )
    .option('--poll', 'take only what is waiting now; exit 1 if nothing is')
    .option('--name <name>', 'a registration of its own, which gets a copy of every bundle')
    .option('--at-most-once', 'from now on, discard duplicates of what was delivered')
    .option('--abandon', 'from now on, delete what arrives while nobody receives')
    .option('--json', 'one object a line, with `file`, or without --out `payload` in base64')
    .action(recv);
  withExamples(
    withNodeOptions(command),
    'caravan recv ipn:2.1 --data node2 --count 1 --out picture.png',
    'caravan recv ipn:2.1 --out inbox --at-most-once --json',
  );
}
