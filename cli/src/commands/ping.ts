import { randomBytes, randomInt } from 'node:crypto';
import { FORMAT_NAMES, nodeOf, parseEid, type Eid, type FormatName } from '@caravan/bundle';
import { CaravanClient } from '@caravan/client';
import type { IdentifyResponse } from '@caravan/contracts';
import { parseDurationMs, pause } from '@caravan/platform';
import { describeProtection, formatDuration } from '@caravan/wording';
import { Option, type Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { stopSignal } from '../terminal/interrupt.js';
import { parsedBy, wholeNumber } from '../terminal/option-values.js';
import { print, printJson } from '../terminal/output.js';
import { printable } from '../terminal/text.js';

interface Options extends NodeOptions {
  readonly count: number;
  readonly interval: number;
  readonly timeout: number;
  readonly size: number;
  readonly from?: Eid;
  readonly format?: FormatName;
  readonly json?: boolean;
}

const TAG_BYTES = 16;
/** The registration outlives a ping that was killed by no more than this. */
const LINGER_MS = 30_000;

/** A node's ID stands for its echo service. */
function echoOf(target: Eid): string {
  const node = nodeOf(target);
  if (target !== node && target !== `${node}/`) return target;
  if (node.startsWith('ipn:')) return `${node.slice(0, -1)}2047`;
  return node.startsWith('dtn://') ? `${node}/echo` : target;
}

/** An endpoint that nobody else uses, in the target's scheme if the node has an ID in it. */
function replyEndpoint({ node, aliases }: IdentifyResponse, target: string): string {
  const own = [node, ...aliases].find((id) => id.slice(0, 4) === target.slice(0, 4)) ?? node;
  const unique = randomInt(2 ** 20, 2 ** 31);
  return own.startsWith('ipn:') ? `${own.slice(0, -1)}${unique}` : `${own}/ping-${unique}`;
}

/** Returns the round-trip time of each request that was sent, or null if it got no answer. */
async function exchange(
  client: CaravanClient,
  destination: string,
  options: Options,
): Promise<(number | null)[]> {
  const source = options.from ?? replyEndpoint(await client.identify(), destination);
  const run = randomBytes(4).toString('hex');
  const registration = { endpoint: source, name: `ping-${run}` };
  const done = new AbortController();
  stopSignal().addEventListener('abort', () => done.abort());
  const replies = await client.subscribe({
    ...registration,
    lingerMs: LINGER_MS,
    signal: done.signal,
  });
  const times: (number | null)[] = [];
  const unanswered = new Map<string, { number: number; sentAt: number }>();

  async function request(): Promise<void> {
    const { count, format, size, timeout } = options;
    const lifetimeMs = Math.max(timeout, 1000) + 1000;
    for (let number = 1; number <= count && !done.signal.aborted; number++) {
      const tag = run + number.toString(16).padStart(8, '0');
      unanswered.set(tag, { number, sentAt: performance.now() });
      times.push(null);
      await client.send({ destination, source, format, lifetimeMs }, tag.padEnd(size, '.'));
      await pause(Math.min(number < count ? options.interval : timeout, 2 ** 31 - 1), done.signal);
    }
  }

  async function listen(): Promise<void> {
    for await (const reply of replies) {
      const tag =
        reply.payloadBytes > options.size * 2
          ? ''
          : (await reply.bytes()).toString('latin1', 0, TAG_BYTES);
      const asked = unanswered.get(tag);
      const roundTripMs = Math.round((performance.now() - (asked?.sentAt ?? 0)) * 10) / 10;
      await reply.acknowledge();
      if (asked === undefined) continue;
      unanswered.delete(tag);
      times[asked.number - 1] = roundTripMs;
      const from = `${reply.payloadBytes} bytes from ${printable(reply.source)}`;
      const protection = describeProtection(reply);
      if (!options.json)
        print(`${from}: seq=${asked.number} time=${roundTripMs} ms (${protection})`);
      if (times.length === options.count && unanswered.size === 0) return;
    }
  }

  try {
    await Promise.all([request(), listen()].map((task) => task.finally(() => done.abort())));
  } finally {
    await client.deregister(registration).catch(() => undefined);
  }
  return times;
}

async function ping(target: Eid, options: Options): Promise<void> {
  const destination = echoOf(target);
  const roundTripsMs = await withConnection(options, (connection) =>
    exchange(new CaravanClient(connection), destination, options),
  );
  const answered = roundTripsMs.filter((time) => time !== null).sort((a, b) => a - b);
  const [sent, received] = [roundTripsMs.length, answered.length];
  const spread = [answered[0], answered[received >> 1], answered.at(-1)].join('/');
  if (options.json) printJson({ destination, sent, received, roundTripsMs });
  else
    print(`${sent} sent, ${received} answered${received ? `; min/median/max ${spread} ms` : ''}`);
  if (received > 0) return;
  throw new NegativeAnswer(
    `no answer from ${destination} within ${formatDuration(options.timeout)}; ` +
      '`caravan status` shows the links, and `caravan bundles trace` what became of the requests',
  );
}

export function define(command: Command): void {
  const duration = (flags: string, description: string, preset: string): Option =>
    new Option(flags, description)
      .argParser(parsedBy(parseDurationMs))
      .default(parseDurationMs(preset), preset);
  command
    .description("Time round trips to a node's echo service. Exits 1 if none is answered.")
    .argument('<eid>', 'a node, or an endpoint that echoes', parsedBy(parseEid))
    .option('-c, --count <n>', 'how many requests to send', wholeNumber(1, 1_000_000), 3)
    .addOption(duration('--interval <time>', 'between requests', '1s'))
    .addOption(duration('--timeout <time>', 'how long to wait after the last request', '10s'))
    .option('--size <bytes>', 'of the payload', wholeNumber(TAG_BYTES, 2 ** 26), 64)
    .option('--from <eid>', 'where answers go (default: a new endpoint)', parsedBy(parseEid))
    .addOption(new Option('--format <name>', "default: the node's").choices(FORMAT_NAMES))
    .option('--json', 'print one JSON object at the end')
    .action(ping);
  withExamples(withNodeOptions(command), 'caravan ping ipn:2.0 --data node1 --count 5');
}
