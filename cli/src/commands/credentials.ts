import { randomBytes } from 'node:crypto';
import { join, resolve } from 'node:path';
import { readText } from '@caravan/documents';
import { loadConfig, type Config } from '@caravan/platform';
import { Option, type Command } from 'commander';
import { busServerConfig } from '../credentials/bus-server.js';
import { accountsFile, ensureCredentials, HOLDERS } from '../credentials/ensure.js';
import { readOrMake, updatePrivateFile } from '../credentials/files.js';
import { SecretsApi, SERVICE_ACCOUNT } from '../credentials/kubernetes-api.js';
import { parseSecretPrefix, secretName, withSecrets } from '../credentials/secrets.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy } from '../terminal/option-values.js';
import { print, printJson, printTable } from '../terminal/output.js';
import { printable } from '../terminal/text.js';

interface Options {
  readonly config: string;
  readonly out?: string;
  readonly natsDir?: string;
  readonly natsStore?: string;
  readonly shareWith?: string[];
  readonly secrets?: string;
  readonly serviceAccount: string;
  readonly flush: boolean;
  readonly json?: boolean;
}

async function writeServerConfigs(
  config: Config,
  ownAccounts: string,
  options: Options,
): Promise<string[]> {
  const { servers } = config.bus;
  const folder = join(config.credentials, 'nats');
  const others = (options.shareWith ?? []).map((other) => readText(accountsFile(other)));
  const routePassword = await readOrMake(join(folder, 'route-password'), () =>
    randomBytes(32).toString('hex'),
  );
  return Promise.all(
    servers.map(async (_, index) => {
      const file = join(folder, `server-${index}.conf`);
      const text = busServerConfig({
        servers,
        index,
        storeDir: resolve(options.natsStore ?? join(config.data, 'nats'), `server-${index}`),
        canFlush: options.flush,
        accounts: [ownAccounts, ...others].join(''),
        tlsDir: resolve(options.natsDir ?? folder),
        routePassword,
      });
      await updatePrivateFile(file, text);
      return file;
    }),
  );
}

async function makeCredentials(options: Options): Promise<void> {
  const loaded = loadConfig(options.config);
  const config = { ...loaded, credentials: resolve(options.out ?? loaded.credentials) };
  const { secrets, serviceAccount } = options;
  const make = async (): Promise<{ issued: readonly string[]; natsServers: string[] }> => {
    const { accounts, issued } = await ensureCredentials(config);
    return { issued, natsServers: await writeServerConfigs(config, accounts, options) };
  };
  const { issued, natsServers } = await (secrets === undefined
    ? make()
    : withSecrets(new SecretsApi(serviceAccount), secrets, config.credentials, make));
  const holders = HOLDERS.map((holder) => ({
    holder,
    folder: join(config.credentials, holder),
    secret: secrets && secretName(secrets, holder),
    issued: issued.includes(holder),
  }));
  if (options.json) {
    return printJson({ holders, accounts: accountsFile(config.credentials), natsServers });
  }
  printTable(
    ['holder', 'certificate', secrets ? 'secret' : 'folder'],
    holders.map((one) => [one.holder, one.issued ? 'new' : 'kept', one.secret ?? one.folder]),
  );
  if (secrets) return;
  if (natsServers.length > 0) print('\nStart each NATS server with its file:');
  for (const file of natsServers) print(`  nats-server -c ${printable(file)}`);
}

export function define(command: Command): void {
  command
    .description(
      "Create the credentials that a node's services lack, and the configuration of each NATS " +
        'server in bus.servers. Give each service only its own folder. `caravan up` needs this ' +
        'only for servers that it does not run itself.',
    )
    .addOption(
      new Option('--config <file>', "the node's configuration")
        .env('CARAVAN_CONFIG')
        .makeOptionMandatory(),
    )
    .option('--out <dir>', 'where to write (default: the `credentials` setting)')
    .option('--nats-dir <dir>', 'where the servers will see the `nats` folder, if elsewhere')
    .option('--nats-store <dir>', 'where the servers keep their streams (default: DATA/nats)')
    .option('--share-with <dir...>', 'credentials folders of other nodes that use these servers')
    .option(
      '--secrets <prefix>',
      'in a Kubernetes pod: keep each folder in the Secret PREFIX-HOLDER',
      parsedBy(parseSecretPrefix),
    )
    .option('--service-account <dir>', "for --secrets: the pod's token", SERVICE_ACCOUNT)
    .option('--no-flush', 'for NATS 2.9, which cannot flush each write')
    .option('--json', 'print JSON')
    .action(makeCredentials);
  withExamples(
    command,
    'caravan credentials --config node.yaml',
    'caravan credentials --config node.yaml --nats-dir /etc/nats --nats-store /data',
    'caravan credentials --config node.yaml --secrets caravan',
  );
}
