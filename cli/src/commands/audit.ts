import { operatorApi, type Connection } from '@caravan/client';
import type { AuditRecord } from '@caravan/contracts';
import { parseDurationMs } from '@caravan/platform';
import { formatTime, plural } from '@caravan/wording';
import { Option, type Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { NegativeAnswer } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { listOf, oneOf, parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, print, printJson, printTable } from '../terminal/output.js';
import { printable } from '../terminal/text.js';

interface Options extends NodeOptions {
  readonly kind?: string[];
  readonly since?: number;
  readonly limit: number;
  readonly verify?: boolean;
  readonly anchor?: string;
  readonly json?: boolean;
}

const KINDS = ['key', 'policy', 'access', 'plan', 'security-failure'];
const VERIFY_TIMEOUT_MS = 30 * 60_000;

/** A hash that was cut short or mistyped would look like a log that was rewritten. */
function parseAnchor(text: string): string {
  if (/^([\da-f]{64})?$/i.test(text)) return text.toLowerCase();
  throw new RangeError('Give the 64 hexadecimal digits that --verify printed.');
}

async function verify(connection: Connection, { anchor, json }: Options): Promise<void> {
  const result = await operatorApi(connection).verifyAudit({ anchor }, VERIFY_TIMEOUT_MS);
  const intact = result.problems.length === 0;
  if (json) printJson({ intact, ...result });
  else if (intact) print(`The chain of ${plural(result.records, 'record')} is intact.`);
  else result.problems.forEach((problem) => print(printable(problem)));
  if (!intact) throw new NegativeAnswer('the audit log has been tampered with or damaged');
  if (!json && result.anchor !== '') {
    print(`To detect a rewrite later, keep this elsewhere: --anchor ${printable(result.anchor)}`);
  }
}

async function show(connection: Connection, options: Options): Promise<void> {
  const sinceMs = options.since === undefined ? 0 : Date.now() - options.since;
  let records: AuditRecord[] = [];
  let before = 0;
  do {
    const query = { kinds: options.kind, sinceMs, before, limit: options.limit - records.length };
    const page = await operatorApi(connection).readAudit(query);
    records = [...page.records, ...records];
    before = page.older;
  } while (before > 0 && records.length < options.limit);

  if (options.json) return records.forEach(printJson);
  if (records.length === 0) return note('The audit log has no such records.');
  printTable(
    ['no.', 'time', 'kind', 'action', 'by', 'subject', 'detail'],
    records.map((record) => [
      record.number,
      formatTime(record.atMs),
      record.kind === 'security-failure' ? { text: record.kind, colour: 'yellow' } : record.kind,
      record.count > 1 ? `${record.action} (${record.count} times)` : record.action,
      record.actor || '-',
      record.subject || '-',
      record.detail,
    ]),
  );
  if (before > 0) note('There may be older records; raise --limit to see them.');
}

export function define(command: Command): void {
  command
    .description('Read the log of key operations, changes of policy and access, and refusals')
    .option('--kind <kinds>', `only these: ${KINDS.join(',')}`, listOf(oneOf(KINDS)))
    .option('--since <time>', 'only this far back, such as 2h', parsedBy(parseDurationMs))
    .option('--limit <n>', 'the newest records to show', wholeNumber(1), 100)
    .option('--verify', 'check the whole hash chain; exit 1 if it is broken')
    .addOption(
      new Option('--anchor <hash>', 'also check for a hash that --verify printed earlier')
        .argParser(parsedBy(parseAnchor))
        .implies({
          verify: true,
        }),
    )
    .option('--json', 'one object a line')
    .action((options: Options) =>
      withConnection(options, (connection) =>
        (options.verify ? verify : show)(connection, options),
      ),
    );
  withExamples(
    withNodeOptions(command),
    'caravan audit --kind key,policy',
    'caravan audit --verify',
  );
}
