import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { compileEidPattern } from '@caravan/bundle';
import { operatorApi, type Connection } from '@caravan/client';
import { AccessGrant } from '@caravan/contracts';
import { formatTime } from '@caravan/wording';
import { Option, type Command } from 'commander';
import {
  credentialsFolder,
  withConnection,
  withNodeOptions,
  type NodeOptions,
} from '../connect.js';
import { issueCredentials } from '../credentials/certificates.js';
import { UsageError } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, print, printJson, printTable, type Cell } from '../terminal/output.js';
import { printable } from '../terminal/text.js';

interface Options extends NodeOptions {
  readonly role: string;
  readonly endpoint?: string[];
  readonly out: string;
  readonly days: number;
  readonly authority?: string;
  readonly replace?: boolean;
  readonly json?: boolean;
}

function stateOf({ revokedAtMs, expiresAtMs }: AccessGrant): 'revoked' | 'expired' | 'valid' {
  if (revokedAtMs > 0) return 'revoked';
  return expiresAtMs > 0 && expiresAtMs < Date.now() ? 'expired' : 'valid';
}

async function isEmptyFolder(path: string): Promise<boolean> {
  return (await stat(path)).isDirectory() && (await readdir(path)).length === 0;
}

/** The certificate is signed here: a gateway that had the authority's key could pose as any service. */
async function issue(connection: Connection, holder: string, options: Options): Promise<void> {
  const { role, endpoint: endpoints = [], out, days } = options;
  const { checkHolder } = await import('@caravan/gateway');
  checkHolder(holder);
  if (role === 'application' && endpoints.length === 0) {
    throw new UsageError(
      'name what the application sends and receives as with --endpoint, or give another --role',
    );
  }
  const api = operatorApi(connection);
  const earlier = (await api.listAccess()).grants.find((grant) => grant.holder === holder);
  if (earlier && stateOf(earlier) === 'valid' && !options.replace) {
    throw new UsageError(
      `${holder} has credentials; add --replace to end those and issue new ones`,
    );
  }
  const isNew = !existsSync(out);
  if (!isNew && !(await isEmptyFolder(out))) {
    throw new UsageError(`${out} is not an empty folder; name a new folder for the credentials`);
  }
  try {
    await issueCredentials(options.authority ?? credentialsFolder(options), holder, out, { days });
    const certificate = new X509Certificate(await readFile(join(out, 'cert.pem')));
    const fingerprint = certificate.fingerprint256.replaceAll(':', '').toLowerCase();
    const grant = {
      holder,
      role,
      endpoints,
      fingerprint,
      expiresAtMs: Date.parse(certificate.validTo),
    };
    await api.grantAccess({ grants: [AccessGrant.fromPartial(grant)] });
    if (options.json) return printJson({ ...grant, credentials: out });
  } catch (error) {
    const written = isNew
      ? [out]
      : ['ca.pem', 'cert.pem', 'key.pem'].map((name) => join(out, name));
    await Promise.all(written.map((path) => rm(path, { recursive: true, force: true })));
    throw error;
  }
  print(printable(`Issued ${role} credentials for ${holder}. Use them with:`));
  print(printable(`  --api ${connection.address} --credentials ${out}`));
}

async function list(connection: Connection, { json }: Options): Promise<void> {
  const { grants } = await operatorApi(connection).listAccess();
  if (json) return grants.forEach((grant) => printJson({ ...grant, state: stateOf(grant) }));
  printTable(
    ['holder', 'role', 'endpoints', 'state', 'expires', 'granted by'],
    grants.map((grant): Cell[] => [
      grant.holder,
      grant.role,
      grant.endpoints.join(' ') || (grant.role === 'operator' ? 'all' : '-'),
      { text: stateOf(grant), colour: stateOf(grant) === 'valid' ? 'green' : 'red' },
      grant.expiresAtMs > 0 ? formatTime(grant.expiresAtMs).slice(0, 10) : '-',
      grant.grantedBy,
    ]),
  );
}

async function revoke(connection: Connection, holders: string[]): Promise<void> {
  await operatorApi(connection).revokeAccess({ holders });
  note(`Revoked ${holders.join(', ')}. Calls under way end within two seconds.`);
}

export function define(command: Command): void {
  const add = (name: string, description: string, ...examples: string[]): Command =>
    withExamples(withNodeOptions(command.command(name)), ...examples).description(description);
  const pattern = parsedBy((text) => (compileEidPattern(text), text));
  const example = 'caravan access issue camera --endpoint ipn:1.7 --out camera-credentials';

  add(
    'issue',
    'Write new credentials, and grant them a role',
    example,
    'caravan access issue wall --role viewer --out wall',
  )
    .argument('<holder>', 'a name for the application or person')
    .requiredOption('--out <dir>', 'a new folder for ca.pem, cert.pem and key.pem')
    .addOption(
      new Option('--role <role>', 'a viewer reads, and an operator may do everything')
        .choices(['application', 'viewer', 'operator'])
        .default('application'),
    )
    .option(
      '--endpoint <pattern>',
      'what an application may send and receive as; may be repeated',
      (text, earlier: string[] = []) => [...earlier, pattern(text)],
    )
    .option('--days <n>', 'how long they are valid', wholeNumber(1, 3650), 365)
    .option('--replace', "end the holder's present credentials")
    .option('--authority <dir>', "the node's credentials folder (default: under --data)")
    .option('--json', 'print the grant as JSON')
    .action((holder: string, options: Options) =>
      withConnection(options, (to) => issue(to, holder, options)),
    );
  add('list', 'List who may call the API', 'caravan access list')
    .option('--json', 'one object a line')
    .action((options: Options) => withConnection(options, (to) => list(to, options)));
  add('revoke', "End a holder's access", 'caravan access revoke camera')
    .argument('<holder...>')
    .action((holders: string[], options: Options) =>
      withConnection(options, (to) => revoke(to, holders)),
    );
  withExamples(command, example);
}
