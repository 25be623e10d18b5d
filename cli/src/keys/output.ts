import { accessSync, constants, existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { KeyInfo, RevocationListInfo } from '@caravan/contracts';
import { whyUnwritable } from '@caravan/documents';
import { formatTime, plural } from '@caravan/wording';
import { UsageError } from '../exit.js';
import { note, print, printJson, printTable, type Cell } from '../terminal/output.js';
import { printable, type Colour } from '../terminal/text.js';
import type { CommonOptions } from './options.js';

export interface Outcome {
  readonly keys?: readonly KeyInfo[];
  readonly revocationLists?: readonly RevocationListInfo[];
  readonly warnings?: readonly string[];
}

const COLOURS: Readonly<Record<string, Colour>> = {
  active: 'green',
  pending: 'yellow',
  retired: 'yellow',
  expired: 'red',
  revoked: 'red',
};

export const timeText = (ms: number): string => formatTime(ms).replace(/\.\d+Z$/, 'Z');

/** What happens to the key next. */
function outlook({
  state,
  objection,
  notBeforeMs,
  startsAtMs,
  retiresAtMs,
  notAfterMs,
}: KeyInfo): string {
  if (objection) return objection;
  const when = (verb: string, ms?: number): string | undefined =>
    ms === undefined ? undefined : `${verb} ${timeText(ms)}`;
  const next: Readonly<Record<string, string | undefined>> = {
    'not-yet-valid': when('valid from', notBeforeMs),
    pending: when('starts', startsAtMs),
    active: when('retires', retiresAtMs) ?? when('expires', notAfterMs),
    retired: when('accepted until', notAfterMs),
    expired: when('since', notAfterMs),
  };
  return next[state] ?? '';
}

function rowOf(key: KeyInfo): Cell[] {
  const kind = { pair: ' pair', public: ' public' }[key.kind] ?? '';
  const state = { text: key.state, colour: COLOURS[key.state] ?? 'dim' };
  return [
    key.id,
    key.algorithm + kind,
    key.owner || '-',
    key.purposes.join(','),
    state,
    outlook(key),
  ];
}

export function printOutcome(outcome: Outcome, { json }: CommonOptions): void {
  const { keys = [], revocationLists = [], warnings = [] } = outcome;
  for (const warning of warnings) note(`caravan: ${warning}`);
  if (json) return printJson(outcome);
  if (keys.length > 0)
    printTable(['key', 'type', 'owner', 'purpose', 'state', ''], keys.map(rowOf));
  for (const { issuer, revoked, issuedAtMs } of revocationLists) {
    const count = plural(revoked, 'certificate');
    print(printable(`Revocation list of ${issuer}: ${count}, issued ${timeText(issuedAtMs)}`));
  }
}

export function printDetails(key: KeyInfo): void {
  const { certificate } = key;
  const time = (ms?: number): string | undefined => (ms === undefined ? undefined : timeText(ms));
  const rows = Object.entries({
    key: key.id,
    type: `${key.algorithm} (${key.kind}, ${key.origin})`,
    owner: key.nodes.join(', '),
    purpose: key.purposes.join(', '),
    state: [key.state, key.objection].filter(Boolean).join(', but '),
    fingerprint: key.fingerprint,
    added: time(key.createdAtMs),
    'valid from': time(key.notBeforeMs),
    starts: time(key.startsAtMs),
    retires: time(key.retiresAtMs),
    'valid until': time(key.notAfterMs),
    subject: certificate?.subject,
    issuer: certificate && `${certificate.issuer}${certificate.pinned ? ' (pinned)' : ''}`,
    serial: certificate?.serialNumber,
  });
  printTable(
    [],
    rows.flatMap(([name, value]) => (value ? [[name, value]] : [])),
  );
}

/** Call before the node is asked for something that it makes only once. */
export function requireWritable(file: string | undefined): void {
  if (file === undefined) return;
  try {
    accessSync(existsSync(file) ? file : dirname(resolve(file)), constants.W_OK);
    if (!statSync(file, { throwIfNoEntry: false })?.isDirectory()) return;
  } catch (error) {
    throw new UsageError(`cannot write ${file}: ${whyUnwritable(error)}`);
  }
  throw new UsageError(`${file} is a folder; give the name of a file`);
}

/** Puts a public document into the file named by --out, or else on standard output. */
export function emit(
  text: string,
  result: object,
  options: CommonOptions & { out?: string },
): void {
  const document = `${text.trimEnd()}\n`;
  requireWritable(options.out);
  if (options.out !== undefined) writeFileSync(options.out, document);
  if (options.json) printJson(result);
  else if (options.out === undefined) process.stdout.write(document);
}
