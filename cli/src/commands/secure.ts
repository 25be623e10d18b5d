import type { TargetSelector } from '@caravan/bpsec';
import { withoutBabs } from '@caravan/bsp';
import {
  blockType,
  DIALECT_NAMES,
  encodeParts,
  parseEid,
  SECURITY_KINDS,
  type Bundle,
  type Eid,
  type SecurityKind,
} from '@caravan/bundle';
import { memoryCrypto, readKeyFile } from '@caravan/keys';
import { PAYLOAD_TYPE, PRIMARY_TYPE } from '@caravan/protection';
import type { Command } from 'commander';
import { readBundleFile } from '../bundle-files.js';
import { NegativeAnswer, UsageError } from '../exit.js';
import { candidatesOf, withDistinctNames } from '../secure/key-choice.js';
import { STEPS, type Named, type SecureOptions } from '../secure/steps.js';
import { withExamples } from '../terminal/help.js';
import { listOf, oneOf, parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, printJson, printTable } from '../terminal/output.js';
import { blockName } from '../verify/wording.js';
import { checkOneOutput, writeOutput } from '../write-output.js';

interface Options extends SecureOptions {
  readonly key: readonly string[];
  readonly out: string;
  readonly json?: boolean;
}

/** A BIB goes before its BCB (RFC 9172 §3.9) and a BAB last (RFC 6257 §3.1). The rest keep their order. */
const TURN: Readonly<Record<SecurityKind, number>> = {
  bib: 0,
  bcb: 1,
  pib: 1,
  pcb: 1,
  esb: 1,
  bab: 2,
};

/** The options that mean something only with one of these kinds. */
const APPLIES_TO: readonly (readonly [keyof Options, readonly SecurityKind[]])[] = [
  ['destination', ['pib', 'pcb', 'esb']],
  ['recipient', ['pcb', 'esb']],
  ['target', ['esb', 'bib', 'bcb']],
  ['sha', ['bib']],
  ['aes', ['bcb']],
  ['bibs', ['bcb']],
  ['scope', ['bib', 'bcb']],
  ['wrap', ['bib', 'bcb']],
];

function checkOptions({ format }: Bundle, options: Options): void {
  const offered = SECURITY_KINDS.filter((kind) => blockType(format, kind) !== undefined);
  const foreign = options.add.find((kind) => !offered.includes(kind));
  if (foreign)
    throw new UsageError(`a ${format} bundle has no ${foreign}: choose from ${offered.join(', ')}`);
  if (format !== 'bp6' && (options.dialect ?? 'rfc') !== 'rfc') {
    throw new UsageError(`only bp6 has dialects, and this is a ${format} bundle`);
  }
  for (const [option, kinds] of APPLIES_TO) {
    if (options[option] !== undefined && !kinds.some((kind) => options.add.includes(kind))) {
      throw new UsageError(`--${option} needs --add ${kinds.join(' or ')}`);
    }
  }
  checkOneOutput(options);
}

function partsOf(bundle: Bundle): Uint8Array[] {
  const { opening, primary, blocks, closing } = encodeParts(bundle);
  const body = blocks.flatMap(({ header, data, trailer }) => [header, data as Uint8Array, trailer]);
  return [opening, primary, ...body, closing];
}

async function secure(file: string, options: Options): Promise<void> {
  const { name, bundle: original } = await readBundleFile(file);
  checkOptions(original, options);
  const files = withDistinctNames(await Promise.all(options.key.map((path) => readKeyFile(path))));
  const job = { options, keys: candidatesOf(files), crypto: memoryCrypto(files) };

  let bundle = withoutBabs(original);
  if (bundle !== original)
    note('The BABs that the bundle had are removed, since they would no longer verify.');
  const added: { kind: SecurityKind; keys: string[] }[] = [];
  for (const kind of options.add.toSorted((a, b) => TURN[a] - TURN[b])) {
    const label = blockName(bundle.format, kind);
    const { secured, used } = await STEPS[kind](bundle, job);
    if (!secured.ok)
      throw new NegativeAnswer(
        `${name}: no ${label} can be added: ${secured.detail} [${secured.reason}]`,
      );
    if (secured.bundle === bundle)
      note(`No ${label} is added: the bundle has no block for it. --target names others.`);
    else added.push({ kind, keys: used.map((key) => key.name) });
    bundle = secured.bundle;
  }
  if (added.length === 0)
    throw new NegativeAnswer(`${name}: nothing was added, so nothing is written`);

  await writeOutput(options.out, partsOf(bundle));
  const { format } = bundle;
  if (options.json) printJson({ file: options.out, format, added });
  else if (options.out !== '-') {
    printTable(
      ['added', 'key'],
      added.map(({ kind, keys }) => [blockName(format, kind), keys.join(', ')]),
    );
  }
}

function parseTarget(text: string): TargetSelector {
  if (text === 'primary') return { type: PRIMARY_TYPE };
  if (text === 'payload') return { type: PAYLOAD_TYPE };
  if (/^\d{1,15}$/.test(text)) return { type: Number(text) };
  if (/^block=\d{1,15}$/.test(text)) return { number: Number(text.slice('block='.length)) };
  throw new Error('Give primary, payload, a block type such as 7, or block=NUMBER.');
}

function named<T>(parse: (text: string) => T): (text: string) => Named<T> {
  return (text) => {
    const [subject = '', ...name] = text.split('=');
    return { subject: parse(subject), keyName: name.length > 0 ? name.join('=') : undefined };
  };
}

export function define(command: Command): void {
  const kind = oneOf(SECURITY_KINDS);
  command
    .argument('<file>', 'one bundle, as bytes or hexadecimal text; - reads standard input')
    .requiredOption(
      '--add <kinds>',
      'bab, pib, pcb, esb in the order to apply them, or for bp7 bib, bcb',
      listOf(kind),
    )
    .requiredOption(
      '--key <file...>',
      'keys to choose from: JWK, JWK Set, PEM or DER; may be repeated',
    )
    .requiredOption('--out <file>', 'where to write the secured bundle; - is standard output')
    .option(
      '--dialect <name>',
      `who will read a bp6 bundle: ${DIALECT_NAMES.join(', ')} (default: rfc)`,
      oneOf(DIALECT_NAMES),
    )
    .option(
      '--source <eid>',
      'the security source (default: the source of the bundle)',
      parsedBy(parseEid),
    )
    .option(
      '--destination <eid>',
      'the security destination of a PIB, PCB or ESB',
      parsedBy(parseEid),
    )
    .option(
      '--recipient <eid[=key]>',
      'a node that can decrypt; a PCB may have several',
      listOf(named<Eid>(parseEid)),
    )
    .option(
      '--use <kind=key>',
      'the key for one kind, by kid or file name; bab may be repeated',
      listOf(named(kind)),
    )
    .option(
      '--target <blocks>',
      'for a BIB, BCB or ESB: primary, payload, a block type or block=NUMBER',
      listOf(parseTarget),
    )
    .option(
      '--sha <bits>',
      'of a BIB: 256, 384 or 512 (default: as long as the key, or 384)',
      oneOf(['256', '384', '512']),
    )
    .option(
      '--aes <bits>',
      'of a BCB: 128 or 256 (default: as long as the key)',
      oneOf(['128', '256']),
    )
    .option(
      '--scope <flags>',
      'the sum of 1 primary block, 2 target header, 4 security header (default: 7)',
      wholeNumber(0, 7),
    )
    .option('--wrap', 'use a fresh key for a BIB or BCB, and send it wrapped')
    .option(
      '--bibs <eid|clear>',
      'for HDTN: another security source for the BCB over a BIB, or no such BCB',
      parsedBy((text) => (text === 'clear' ? text : { source: parseEid(text) })),
    )
    .option('--json', 'print what was added as one object')
    .action(secure);
  withExamples(
    command,
    'caravan secure plain.bundle --add bib,bcb --key keys.jwks --out secured.bundle',
    'caravan secure plain.bundle --add pib,pcb,bab --key alpha.key bravo.crt hop.jwk --out secured.bundle',
  );
}
