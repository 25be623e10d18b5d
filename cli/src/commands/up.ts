import { fstatSync } from 'node:fs';
import { operatorApi, type Connection } from '@caravan/client';
import type { Config, NodeRecord } from '@caravan/platform';
import { Option, type Command } from 'commander';
import { withConnection } from '../connect.js';
import { runNode } from '../supervisor/run-node.js';
import { readSettings, type UpFlags } from '../supervisor/settings.js';
import { withExamples } from '../terminal/help.js';
import { repeated } from '../terminal/option-values.js';
import { note, print, printJson, printTable } from '../terminal/output.js';
import { paint, printable } from '../terminal/text.js';

const LINK_PATIENCE_MS = 5000;

/** A service manager's journal is a log, and no place for a secret. */
function printsToJournal(): boolean {
  const { dev, ino } = fstatSync(process.stdout.fd);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

async function consoleLink({ data, console }: Config): Promise<string | undefined> {
  if (!console.enabled || printsToJournal()) return undefined;
  try {
    const ask = (to: Connection): Promise<{ link: string }> => operatorApi(to).createSignInLink({});
    return (await withConnection({ data }, ask, LINK_PATIENCE_MS)).link;
  } catch (error) {
    note(`caravan: no link to the console, since ${(error as Error).message}`);
    return undefined;
  }
}

async function announce(node: NodeRecord, config: Config, json = false): Promise<void> {
  const { id, api, listen, metrics } = node;
  const { data } = config;
  const link = await consoleLink(config);
  if (json) return printJson({ ...node, data, console: link });
  print(paint('bold', `Node ${printable(id)} is ready. Ctrl-C stops it.`));
  const scraped = metrics === undefined ? [] : [['metrics', `http://${metrics}/metrics`]];
  const web = config.console.enabled ? [['console', link ?? 'run `caravan console`']] : [];
  printTable(
    [],
    [...listen.map((url) => ['listen', url]), ['api', api], ...scraped, ['data', data], ...web],
    '  ',
  );
}

async function up(flags: UpFlags & { readonly json?: boolean }): Promise<void> {
  const [stop, kill] = [new AbortController(), new AbortController()];
  let firstAtMs: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => {
      // One Ctrl-C arrives twice under npm, which passes it on.
      firstAtMs ??= performance.now();
      (performance.now() - firstAtMs > 500 ? kill : stop).abort();
    });
  }
  // A program that forked this node, as the demo does, takes it along however it ends.
  process.on('disconnect', () => stop.abort());
  process.channel?.unref();
  const settings = readSettings(flags);
  await runNode(settings, {
    stop: stop.signal,
    kill: kill.signal,
    onRunning: (node) => void announce(node, settings.config, flags.json),
  });
}

export function define(command: Command): void {
  command
    .description(
      'Run a node in the foreground: NATS and the six services. Flags override the file. ' +
        'Running it again on the same data folder resumes. Ports that are not named, or named ' +
        'as 0, are chosen freely.',
    )
    .option('--config <file>', 'the configuration, in YAML')
    .option('--id <eid>', "this node's ID (default: the data folder's, or ipn:1.0)")
    .option('--data <dir>', 'the folder of everything that it keeps (default: caravan-data)')
    .option('--api <host:port>', 'where the API listens')
    .option(
      '--listen <url>',
      'tcpcl://, tcpclv3://, stcp://, udp:// or ltp://HOST:PORT; may be repeated ' +
        '(default: tcpcl on loopback)',
      repeated,
    )
    .option('--peer <eid=url>', 'a neighbour, and a route to it; may be repeated', repeated)
    .option('--peer-key <eid=file>', 'a secret shared with a neighbour; may be repeated', repeated)
    .option('--policy <file>', 'the security policy (default: authenticate every hop)')
    .addOption(new Option('--insecure', 'require nothing and add nothing').conflicts('policy'))
    .option('--plan <file>', "a contact plan: ION's, HDTN's or YAML")
    .addOption(
      new Option(
        '--metrics <[host:]port>',
        'answer Prometheus at /metrics; a port alone is on loopback',
      ).env('CARAVAN_METRICS'),
    )
    .option('--log-level <level>', 'debug, info, warn or error')
    .option('--json', 'print the addresses as JSON once the node is ready')
    .action(up);
  withExamples(
    command,
    'caravan up --config node.yaml',
    'caravan up --id ipn:1.0 --data ground --listen tcpcl://127.0.0.1:4556 \\\n' +
      '    --peer ipn:2.0=tcpcl://127.0.0.1:4557 --peer-key ipn:2.0=shared.jwk',
  );
}
