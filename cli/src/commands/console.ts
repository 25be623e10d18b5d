import { operatorApi, type Connection } from '@caravan/client';
import { parseConsoleUrl } from '@caravan/platform';
import { formatTime, printable } from '@caravan/wording';
import { Option, type Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy } from '../terminal/option-values.js';
import { note, print, printJson } from '../terminal/output.js';

interface Options extends NodeOptions {
  readonly role?: string;
  readonly url?: string;
  readonly json?: boolean;
}

async function printLink(connection: Connection, { role, url, json }: Options): Promise<void> {
  const made = await operatorApi(connection).createSignInLink({ role, url });
  if (json) return printJson(made);
  const until = formatTime(made.expiresAtMs).slice(11, 16);
  note(
    `This link signs one browser in as ${made.holder} with the ${made.role} role, until ${until} UTC:`,
  );
  print(printable(made.link));
}

export function define(command: Command): void {
  withNodeOptions(command)
    .description(
      'Print a link that signs one browser in to the web console, as the holder of the ' +
        'credentials. It works once, within an hour.',
    )
    .addOption(
      new Option('--role <role>', "a viewer only reads (default: the credentials' role)").choices([
        'viewer',
        'operator',
      ]),
    )
    .option(
      '--url <url>',
      'where the browser reaches the console, such as the near end of a tunnel',
      parsedBy(parseConsoleUrl),
    )
    .option('--json', 'print the link and its expiry as JSON')
    .action((options: Options) => withConnection(options, (to) => printLink(to, options)));
  withExamples(
    command,
    'caravan console --data node1',
    'caravan console --role viewer --url http://localhost:8081',
  );
}
