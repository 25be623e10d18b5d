import { PURPOSES } from '@caravan/keys';
import type { Command } from 'commander';
import { NegativeAnswer } from '../exit.js';
import { listOf, oneOf, wholeNumber } from '../terminal/option-values.js';
import { note, print, printJson } from '../terminal/output.js';
import {
  changeoverOf,
  fileData,
  GENERATION_MS,
  OUT,
  subcommand,
  validityOf,
  withChangeover,
  withFileOptions,
  withKeys,
  withValidity,
  type ChangeoverOptions,
  type CommonOptions,
  type FileOptions,
  type ValidityOptions,
} from './options.js';
import { emit, printDetails, printOutcome } from './output.js';

interface Options extends CommonOptions, ValidityOptions, ChangeoverOptions, FileOptions {
  readonly all?: boolean;
  readonly name?: string;
  readonly owner?: string;
  readonly purpose?: string[];
  readonly bits?: number;
  readonly reason?: string;
  readonly force?: boolean;
  readonly out?: string;
}

const USES = PURPOSES.filter((purpose) => purpose !== 'certify' && purpose !== 'pair');
const PURPOSE_HELP =
  'mac (BAB, BIB), encrypt (BCB, PCB, ESB), sign (PIB) or wrap (only wraps keys)';

function defineViews(keys: Command): void {
  subcommand(keys, 'list', 'List the keys in the token', 'list')
    .option('--all', 'also those that were destroyed')
    .action(async (options: Options) => {
      const listed = await withKeys(options, (api) => api.listKeys({ withDestroyed: options.all }));
      if (!options.json) note(`Token: ${listed.token}`);
      printOutcome(listed, options);
    });

  subcommand(keys, 'show <key>', 'Show all that is known of a key', 'show ipn:2.0/mac').action(
    async (reference: string, options: Options) => {
      const listed = await withKeys(options, (api) => api.listKeys({ withDestroyed: true }));
      const found = listed.keys.filter(({ id, name }) => reference === id || reference === name);
      if (found.length === 0) {
        throw new NegativeAnswer(`there is no key ${reference}; \`caravan keys list\` shows them`);
      }
      if (options.json) return printJson({ keys: found });
      for (const [at, key] of found.entries()) {
        if (at > 0) print();
        printDetails(key);
      }
    },
  );

  const exporting = "Write a key's certificate or public key. Secrets and private keys never leave";
  subcommand(keys, 'export <key>', exporting, 'export signing --out control.pem')
    .option(...OUT)
    .action(async (key: string, options: Options) => {
      const exported = await withKeys(options, (api) => api.exportKey({ key }));
      emit(exported.pem, exported, options);
    });
}

function defineAdding(keys: Command): void {
  const generating =
    'Generate a key in the token. For sign and encrypt it is an RSA pair with a certificate that ' +
    'names this node. A secret that another node is to share comes from `caravan keys pair` instead';
  withValidity(subcommand(keys, 'generate <name>', generating, 'generate signing --purpose sign'))
    .requiredOption('--purpose <purpose>', PURPOSE_HELP, oneOf(USES))
    .option('--owner <node>', 'make a secret for use with this node')
    .option(
      '--bits <n>',
      'RSA: 2048 (default), 3072 or 4096; AES: 256 (default), 192 or 128',
      wholeNumber(1),
    )
    .action(async (name: string, options: Omit<Options, 'purpose'> & { purpose: string }) => {
      const request = { ...options, name, validity: validityOf(options) };
      const { key, warnings } = await withKeys(options, (api) =>
        api.generateKey(request, GENERATION_MS),
      );
      printOutcome({ keys: key ? [key] : [], warnings }, options);
    });

  const importing =
    'Import keys, certificates or a revocation list. The file is JWK, JWK Set, PEM, DER, hex or ' +
    'raw; - is standard input. A certificate for a key that is there replaces its earlier one';
  const examples = [
    'import link.hex --name station-link --owner ipn:2.0 --purpose mac',
    'import control.pem',
    'import keys.jwks --kid alpha --owner dtn://alpha --purpose sign',
  ];
  withValidity(withFileOptions(subcommand(keys, 'import <file>', importing, ...examples)))
    .option('--name <name>', "default: the JWK's kid, or the name of the file")
    .option(
      '--owner <node>',
      'who shares the secret, or whose key it is (default: as its certificate says)',
    )
    .option(
      '--purpose <purpose>',
      `${PURPOSE_HELP} (default: as the file says)`,
      listOf(oneOf(USES)),
    )
    .action(async (file: string, options: Options) => {
      const given = { file: fileData(file, options), purposes: options.purpose };
      const request = { ...options, ...given, validity: validityOf(options) };
      printOutcome(await withKeys(options, (api) => api.importKeys(request)), options);
    });

  const rotating =
    'Replace a key with its next version. That comes from the file, or is generated. It is ' +
    'accepted at once and sent under from --at, and the old one is accepted for --grace longer';
  const rotate = subcommand(
    keys,
    'rotate <name> [file]',
    rotating,
    'rotate signing --at +2d',
    'rotate station-link next.hex --at 2031-07-01 --grace 14d',
  );
  withValidity(
    withFileOptions(withChangeover(rotate, 'when sending moves to it (default: now)')),
  ).action(async (name: string, file: string | undefined, options: Options) => {
    const times = { changeover: changeoverOf(options), validity: validityOf(options) };
    const request = {
      name,
      pin: options.pin,
      ...times,
      file: file ? fileData(file, options) : undefined,
    };
    printOutcome(await withKeys(options, (api) => api.rotateKey(request, GENERATION_MS)), options);
  });
}

function defineEnding(keys: Command): void {
  const retiring = 'Stop sending under a key. It is still accepted for the grace';
  const retire = subcommand(keys, 'retire <key>', retiring, 'retire station-link --grace 7d');
  withChangeover(retire, 'when sending stops (default: now)').action(
    async (key: string, options: Options) => {
      const request = { key, changeover: changeoverOf(options) };
      printOutcome(await withKeys(options, (api) => api.retireKey(request)), options);
    },
  );

  const revoking = 'Stop every use of a key at once, for good. Bundles under it are refused';
  subcommand(keys, 'revoke <key>', revoking, 'revoke station-link@2 --reason "laptop lost"')
    .option('--reason <text>', 'for the audit log')
    .action(async (key: string, options: Options) => {
      const request = { key, reason: options.reason };
      printOutcome(await withKeys(options, (api) => api.revokeKey(request)), options);
    });

  const destroying =
    'Remove a key from the token. It must have expired or been revoked: until then bundles, stored ' +
    'here or on their way, may need it. Operations that are under way finish first';
  subcommand(keys, 'destroy <key>', destroying, 'destroy station-link@1')
    .option('--force', 'even if bundles may need it')
    .action(async (key: string, options: Options) => {
      const request = { key, force: options.force };
      printOutcome(
        await withKeys(options, (api) => api.destroyKey(request, GENERATION_MS)),
        options,
      );
    });
}

export function defineLifeCycle(keys: Command): void {
  defineViews(keys);
  defineAdding(keys);
  defineEnding(keys);
}
