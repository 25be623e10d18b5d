import { parseEid, PRIORITY, type NodeId } from '@caravan/bundle';
import { parseDate, parseDuration, parseMoment, parseNode } from '@caravan/cgr';
import { parseByteSize } from '@caravan/platform';
import type { Command } from 'commander';
import { withNodeOptions, type NodeOptions } from '../connect.js';
import { UsageError } from '../exit.js';
import { routeInFile, type FileQuestion } from '../route/in-file.js';
import { routeOnNode } from '../route/on-node.js';
import { withExamples } from '../terminal/help.js';
import { oneOf, parsedBy } from '../terminal/option-values.js';

const PRIORITIES = ['bulk', 'normal', 'expedited'] as const;

interface Options extends NodeOptions, Omit<FileQuestion, 'plan' | 'from' | 'to'> {
  readonly plan?: string;
  readonly from?: NodeId;
  readonly to: string;
  readonly priority?: (typeof PRIORITIES)[number];
  readonly critical?: boolean;
  readonly fragment: boolean;
}

/** A static route may be for one endpoint, so an endpoint stays as it is. */
function parseDestination(text: string): string {
  const node = parseNode(text);
  return /^(ipn:)?\d+$/i.test(text) ? node : parseEid(text);
}

async function route(options: Options): Promise<void> {
  const { plan, from, to, at, timeZero, lifetime } = options;
  if (plan !== undefined) {
    if (from === undefined)
      throw new UsageError('--plan needs --from NODE, where the route starts');
    if (options.priority ?? options.critical) {
      throw new UsageError(
        '--priority and --critical are for a running node; leave out --plan to ask one',
      );
    }
    return routeInFile({ ...options, plan, from, to: parseNode(to) });
  }
  if (from !== undefined || at !== undefined || timeZero !== undefined) {
    throw new UsageError(
      '--from, --at and --time-zero need --plan FILE; a running node routes from itself, now',
    );
  }
  const query = {
    destination: to,
    via: options.via ?? '',
    previousHop: options.previous ?? '',
    excluded: [],
    sizeBytes: options.size,
    priority: PRIORITY[options.priority ?? 'normal'],
    expiresAtMs: lifetime === undefined ? 0 : Date.now() + lifetime,
    critical: options.critical ?? false,
    mayFragment: options.fragment,
    booking: '',
  };
  await routeOnNode(query, options);
}

export function define(command: Command): void {
  command
    .description(
      'Find the best route and explain it hop by hop: the earliest arrival, then the fewest hops, ' +
        'then the latest termination. Without --plan, ask a running node where a bundle would go now.',
    )
    .option('--plan <file>', "a contact plan: ION's, HDTN's or Caravan's YAML")
    .option('--from <node>', 'a node number or an endpoint ID', parsedBy(parseNode))
    .requiredOption('--to <node>', 'likewise', parsedBy(parseDestination))
    .option(
      '--at <time>',
      "seconds from the plan's time zero, 15m, or a date (default: 0)",
      parsedBy(parseMoment),
    )
    .option('--size <bytes>', 'like 1500 or 2MB', parsedBy(parseByteSize), 0)
    .option('--lifetime <time>', 'how long the bundle has left', parsedBy(parseDuration))
    .option('--via <node>', 'a security destination that it must pass', parsedBy(parseNode))
    .option('--previous <node>', 'the neighbour that it came from', parsedBy(parseNode))
    .option('--time-zero <date>', "what the plan's relative times count from", parsedBy(parseDate))
    .option('--priority <name>', 'on a node: bulk, normal or expedited', oneOf(PRIORITIES))
    .option('--critical', 'on a node: it goes to every plausible next hop')
    .option('--no-fragment', 'on a node: it may not be fragmented')
    .option('--json', 'print JSON')
    .action(route);
  withExamples(
    withNodeOptions(command),
    'caravan route --plan global.ionrc --from 1 --to 5',
    'caravan route --plan passes.yaml --from ipn:1.0 --to ipn:3.1 --at 15m --size 2MB --json',
    'caravan route --to ipn:3.1 --size 2MB --data station',
  );
}
