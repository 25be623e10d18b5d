import { basename } from 'node:path';
import { keysApi, type Connection, type KeysApi } from '@caravan/client';
import type { KeyChangeover, KeyFileData, KeyValidity } from '@caravan/contracts';
import { KEY_FORMATS, readKeyBytes } from '@caravan/keys';
import { parseDurationMs } from '@caravan/platform';
import type { Command } from 'commander';
import { withConnection, withNodeOptions, type NodeOptions } from '../connect.js';
import { withExamples } from '../terminal/help.js';
import { oneOf, parsedBy } from '../terminal/option-values.js';

export interface CommonOptions extends NodeOptions {
  readonly json?: boolean;
}

export interface ValidityOptions {
  readonly validFrom?: number;
  readonly validUntil?: number;
}

export interface ChangeoverOptions {
  readonly at?: number;
  readonly grace?: number;
}

export interface FileOptions {
  readonly format?: string;
  readonly kid?: string;
  readonly pin?: boolean;
}

/** A token in hardware can take a minute over a large RSA key. */
export const GENERATION_MS = 180_000;
export const OUT = ['--out <file>', 'where to write it (default: standard output)'] as const;

const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** Reads `now`, a time from now such as `+2h`, or an ISO 8601 time, which is UTC unless it says. */
export function parseTimeMs(text: string): number {
  if (text === 'now') return Date.now();
  if (/^\+?[\d.]+\s*[a-z]+$/.test(text)) return Date.now() + parseDurationMs(text.replace('+', ''));
  const [, day = '', time = '00:00', zone = 'Z'] = DATE.exec(text) ?? [];
  const ms = Date.parse(`${day}T${time}${zone}`);
  if (!Number.isNaN(ms) && new Date(day).toISOString().startsWith(day)) return ms;
  throw new RangeError('Give a time like now, +2h, +90d, 2031-06-30 or 2031-06-30T12:00:00Z.');
}

/** A subcommand that talks to a node. */
export function subcommand(
  parent: Command,
  usage: string,
  summary: string,
  ...examples: string[]
): Command {
  const command = parent
    .command(usage)
    .summary(summary.split('. ')[0] ?? summary)
    .description(`${summary}.`);
  withNodeOptions(command.option('--json', 'print the result as JSON'));
  return withExamples(command, ...examples.map((example) => `caravan keys ${example}`));
}

export function withValidity(command: Command): Command {
  return command
    .option('--valid-from <time>', 'refuse the key before this time', parsedBy(parseTimeMs))
    .option(
      '--valid-until <time>',
      'refuse the key after this time, like +365d',
      parsedBy(parseTimeMs),
    );
}

export function withChangeover(command: Command, at: string): Command {
  return command
    .option('--at <time>', at, parsedBy(parseTimeMs))
    .option(
      '--grace <duration>',
      'how long after that the old key is still accepted (default: the setting keys.grace, 30d)',
      parsedBy(parseDurationMs),
    );
}

export function withFileOptions(command: Command): Command {
  return command
    .option(
      '--format <format>',
      `${KEY_FORMATS.join(', ')} (default: by its contents)`,
      oneOf(KEY_FORMATS),
    )
    .option('--kid <kid>', 'take only this key of a JWK Set')
    .option('--pin', 'trust a certificate that does not lead to a trust anchor');
}

export function validityOf({ validFrom, validUntil }: ValidityOptions): KeyValidity {
  return { notBeforeMs: validFrom, notAfterMs: validUntil };
}

export function changeoverOf({ at, grace }: ChangeoverOptions): KeyChangeover {
  return { atMs: at, graceMs: grace };
}

export function fileData(file: string, { format = '', kid = '' }: FileOptions = {}): KeyFileData {
  return {
    name: file === '-' ? 'input' : basename(file),
    contents: readKeyBytes(file),
    format,
    kid,
  };
}

export function withKeys<T>(
  options: NodeOptions,
  work: (keys: KeysApi, connection: Connection) => Promise<T>,
): Promise<T> {
  return withConnection(options, (connection) => work(keysApi(connection), connection));
}
