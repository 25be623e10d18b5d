import { FORMAT_NAMES, parseEid, PRIORITY, REPORT_KINDS } from '@caravan/bundle';
import { CaravanClient, type Report, type SendOptions } from '@caravan/client';
import { parseDurationMs } from '@caravan/platform';
import { formatBytes } from '@caravan/wording';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { UsageError } from '../exit.js';
import { openInput } from '../send/input.js';
import { awaitGoal, GOALS, type Goal } from '../send/wait.js';
import { withExamples } from '../terminal/help.js';
import { stopSignal } from '../terminal/interrupt.js';
import { listOf, oneOf, parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, print, printJson } from '../terminal/output.js';
import { printable } from '../terminal/text.js';

/** The flags that have the names of the client's options. */
type SameName = Omit<SendOptions, 'destination' | 'source' | 'lifetimeMs' | 'reports'>;

interface Options extends NodeOptions, SameName {
  readonly to: string;
  readonly from?: string;
  readonly lifetime?: number;
  readonly report?: (Report | 'all')[];
  readonly fragment: boolean;
  readonly wait?: boolean;
  readonly until?: Goal;
  readonly timeout?: number;
  readonly json?: boolean;
}

/** A report needs time to come back after the bundle has expired. */
const REPORT_ALLOWANCE_MS = 10_000;

function parsePriority(text: string): number {
  if (Object.hasOwn(PRIORITY, text)) return PRIORITY[text as keyof typeof PRIORITY];
  if (/^\d+$/.test(text) && Number(text) <= PRIORITY.expedited) return Number(text);
  throw new InvalidArgumentError('Give bulk, normal, expedited, or a number from 0 to 127.');
}

function transmissionOf(options: Options, goal: Goal | undefined): SendOptions {
  if (options.lifetime === 0) throw new UsageError('--lifetime must be more than 0');
  if (goal === 'delivered' && (options.reportTo !== undefined || options.anonymous)) {
    throw new UsageError(
      '--wait needs reports to come to this node, so not with --report-to or --anonymous; try --until forwarded',
    );
  }
  const asked = (options.report ?? []).flatMap((kind) => (kind === 'all' ? REPORT_KINDS : kind));
  const needed: Report[] = goal === 'delivered' ? ['delivered', 'deleted'] : [];
  return {
    ...options,
    destination: options.to,
    source: options.from,
    lifetimeMs: options.lifetime,
    custody: options.custody === true || goal === 'custody',
    doNotFragment: !options.fragment,
    reports: [...new Set([...asked, ...needed])],
  };
}

async function send(file: string | undefined, options: Options): Promise<void> {
  const goal = options.until ?? (options.wait ? 'delivered' : undefined);
  const transmission = transmissionOf(options, goal);
  const payload = await openInput(file);
  await withConnection(
    options,
    async (connection) => {
      const client = new CaravanClient(connection);
      const sent = await client.send(transmission, payload);
      if (!options.json) {
        print(printable(sent.id));
        note(`${formatBytes(sent.payloadBytes)} for ${sent.destination} stored as ${sent.format}`);
      }
      if (goal === undefined) return options.json ? printJson(sent) : undefined;
      const expiry = options.lifetime && options.lifetime * 2 + REPORT_ALLOWANCE_MS;
      const { events, failure } = await awaitGoal(client, sent, {
        goal,
        survivesDeletion: Boolean(transmission.custody || options.critical || options.group),
        signal: stopSignal(options.timeout ?? expiry),
      });
      if (options.json) printJson({ ...sent, reached: failure === undefined, events });
      if (failure) throw failure;
    },
    options.timeout,
  );
}

export function define(command: Command): void {
  const eid = parsedBy(parseEid);
  const duration = parsedBy(parseDurationMs);
  command
    .description('Send a file or standard input. Prints the ID once the bundle is on disk.')
    .argument('[file]', 'the payload (default: standard input)')
    .requiredOption('--to <eid>', 'the destination', eid)
    .option('--from <eid>', "the source (default: the node's ID, or the granted endpoint)", eid)
    .addOption(new Option('--format <name>', "default: the node's").choices(FORMAT_NAMES))
    .option('--lifetime <time>', "such as 90s or 2h (default: the node's, 1d)", duration)
    .option('--priority <class>', 'bulk, normal, expedited, or 0 to 127', parsePriority)
    .option('--custody', 'ask for custody transfer (bp6 and bp7-draft00)')
    .option('--critical', 'send a copy to every plausible next hop')
    .option('--best-effort', 'prefer a link that does not retransmit')
    .option('--reliable', 'never use a link that may lose it')
    .option('--no-fragment', 'forbid fragmentation')
    .option('--anonymous', 'send from the null endpoint')
    .option('--hop-limit <n>', 'delete it after this many hops', wholeNumber(1, 255))
    .option('--group', 'the destination is a group, not a singleton')
    .option('--clockless', 'give it an age and no creation time')
    .option('--application-ack', 'ask the receiving application to answer')
    .option(
      '--report <kinds>',
      `ask for status reports: ${REPORT_KINDS.join(',')} or all`,
      listOf(oneOf([...REPORT_KINDS, 'all'])),
    )
    .option('--report-to <eid>', 'where reports go (default: this node)', eid)
    .option('--wait', 'follow its reports until it is delivered; exit 1 if it is not')
    .addOption(new Option('--until <event>', 'the same, for another event').choices(GOALS))
    .option(
      '--timeout <time>',
      'the most to --wait, or to wait for a node that is away or full',
      duration,
    )
    .option('--json', 'print the result as JSON')
    .action(send);
  withExamples(
    withNodeOptions(command),
    'caravan send --data node1 --to ipn:2.1 picture.png',
    'echo hello | caravan send --to ipn:2.1 --priority expedited --lifetime 10m --wait',
  );
}
