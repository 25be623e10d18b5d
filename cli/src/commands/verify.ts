import {
  BundleFormatError,
  DIALECT_NAMES,
  payloadOf,
  type Bundle,
  type DialectName,
} from '@caravan/bundle';
import { cryptoFromFiles } from '@caravan/keys';
import type { Check } from '@caravan/protection';
import type { Command } from 'commander';
import { readBundleFile, type BundleFile } from '../bundle-files.js';
import { NegativeAnswer, UsageError } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { oneOf, repeated } from '../terminal/option-values.js';
import { printJson, printTable } from '../terminal/output.js';
import { verifyAll, type Verdict } from '../verify/verdict.js';
import { blockName, protectedBy } from '../verify/wording.js';
import { checkOneOutput, writeOutput } from '../write-output.js';

interface Options {
  readonly key: readonly string[];
  readonly dialect?: DialectName;
  readonly out?: string;
  readonly json?: boolean;
}

const PLAINTEXT_MODE = 0o600;
const COLOURS = {
  verified: 'green',
  decrypted: 'green',
  skipped: 'yellow',
  failed: 'red',
} as const;

function report(
  file: string,
  { format }: Bundle,
  { checks, outcome }: Verdict,
  options: Options,
): void {
  const protects = (check: Check): string => protectedBy(format, check, options.dialect);
  if (options.json) {
    const blocks = checks.map((check) => ({ ...check, protects: protects(check) }));
    printJson({ file, format, ...(outcome.ok ? { ok: true } : outcome), blocks });
  } else if (checks.length > 0 && options.out !== '-') {
    const rows = checks.map((check) => [
      blockName(format, check.kind),
      { text: check.result, colour: COLOURS[check.result] },
      check.source,
      check.keyId ?? '-',
      protects(check),
    ]);
    printTable(['block', 'result', 'source', 'key', 'protects'], rows);
  }
}

/** A changed byte is a negative answer, also where a CRC shows it before any MAC can. */
async function readUnaltered(file: string, { json }: Options): Promise<BundleFile> {
  try {
    return await readBundleFile(file);
  } catch (error) {
    const cause = error instanceof UsageError && error.cause;
    if (!(cause instanceof BundleFormatError) || !cause.field.endsWith(', CRC')) throw error;
    const [reason, detail] = ['crc-invalid', cause.message];
    if (json) printJson({ file, ok: false, reason, detail, blocks: [] });
    throw new NegativeAnswer(`${file} does not verify: ${detail} [${reason}]`);
  }
}

async function verify(file: string, options: Options): Promise<void> {
  checkOneOutput(options);
  const { name, bundle } = await readUnaltered(file, options);
  const verdict = await verifyAll(bundle, options.dialect, await cryptoFromFiles(options.key));
  const { outcome, checks } = verdict;
  if (outcome.ok && options.out !== undefined) {
    await writeOutput(options.out, [payloadOf(outcome.bundle) as Uint8Array], PLAINTEXT_MODE);
  }
  report(file, bundle, verdict, options);
  if (outcome.ok) return;
  const mayBeDialect = bundle.format === 'bp6' && !options.dialect && checks.length > 0;
  const hint = mayBeDialect
    ? '\nIf IBR-DTN or DTN2 made the bundle, say which with --dialect.'
    : '';
  throw new NegativeAnswer(`${name} does not verify: ${outcome.detail} [${outcome.reason}]${hint}`);
}

export function define(command: Command): void {
  command
    .argument('<file>', 'one bundle, as bytes or hexadecimal text; - reads standard input')
    .requiredOption(
      '--key <file>',
      'keys to try: JWK, JWK Set, PEM or DER; may be repeated',
      repeated,
    )
    .option(
      '--dialect <name>',
      `who made a bp6 bundle: ${DIALECT_NAMES.join(', ')} (default: rfc)`,
      oneOf(DIALECT_NAMES),
    )
    .option(
      '--out <file>',
      'write the plaintext payload here if all verifies; - is standard output',
    )
    .option('--json', 'print the result as one object')
    .action(verify);
  withExamples(
    command,
    'caravan verify received.bundle --key keys.jwks --out payload.bin',
    'caravan verify signed.bundle --key alpha.crt --key bravo.key --dialect dtn2',
  );
}
