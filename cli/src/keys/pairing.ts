import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Pairing } from '@caravan/contracts';
import { readKeyBytes } from '@caravan/keys';
import { parseDurationMs } from '@caravan/platform';
import { Option, type Command } from 'commander';
import { UsageError } from '../exit.js';
import { parsedBy } from '../terminal/option-values.js';
import { note, printJson } from '../terminal/output.js';
import {
  changeoverOf,
  GENERATION_MS,
  OUT,
  subcommand,
  validityOf,
  withChangeover,
  withKeys,
  withValidity,
} from './options.js';
import type { ChangeoverOptions, CommonOptions, ValidityOptions } from './options.js';
import { emit, printOutcome, requireWritable, timeText } from './output.js';
import { packageEndpoint, receivePackage, sendPackage } from './package-bundles.js';

interface Options extends CommonOptions, ChangeoverOptions, ValidityOptions {
  readonly card?: string;
  readonly fingerprint?: string;
  readonly out?: string;
  readonly send?: boolean;
  readonly receive?: boolean;
  readonly timeout?: number;
}

const DEFAULT_TIMEOUT_MS = 60_000;
const CARD = [
  '--card <file>',
  "the other node's card: card.jws in its data folder, or that folder",
] as const;

/** A node that runs on this machine is asked, since its file may be a moment behind. */
async function cardFrom(path: string | undefined): Promise<Uint8Array | undefined> {
  if (path === undefined) return undefined;
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return readKeyBytes(path);
  return withKeys({ data: path }, (api) => api.getCard({}, GENERATION_MS)).then(
    ({ card }) => Buffer.from(card),
    () => readKeyBytes(join(path, 'card.jws')),
  );
}

function report(pairing: Pairing | undefined, options: Options): void {
  if (pairing === undefined) return;
  if (options.json) return printJson(pairing);
  printOutcome({ keys: pairing.keys }, options);
  note(`Paired with ${pairing.node}, whose fingerprint is ${pairing.fingerprint}.`);
  if (pairing.keys.some(({ state }) => state === 'pending')) {
    note(`Both nodes send under the new secrets from ${timeText(pairing.startsAtMs)}.`);
  }
}

async function offer(node: string | undefined, options: Options): Promise<void> {
  const { out, send } = options;
  if (out === undefined && !send)
    throw new UsageError('say how the package travels: --out FILE or --send');
  requireWritable(out);
  const times = { changeover: changeoverOf(options), validity: validityOf(options) };
  const request = { node, card: await cardFrom(options.card), ...times };
  await withKeys(options, async (api, connection) => {
    const { keyPackage, pairing } = await api.offerPairing(request, GENERATION_MS);
    const other = pairing?.node ?? '';
    if (out !== undefined) writeFileSync(out, `${keyPackage}\n`, { mode: 0o600 });
    if (send) await sendPackage(connection, other, keyPackage);
    report(pairing, options);
    const sent = send ? `The package is on its way to ${packageEndpoint(other)}. ` : '';
    const command = `caravan keys accept ${out ?? '--receive'} --fingerprint ${pairing?.ownFingerprint}`;
    note(`${sent}On ${other}, run:\n  ${command}`);
  });
}

async function accept(file: string | undefined, options: Options): Promise<void> {
  const { fingerprint, receive = false, timeout = DEFAULT_TIMEOUT_MS } = options;
  if ((file === undefined) !== receive)
    throw new UsageError('give the package as a file, or --receive');
  const given = file === undefined ? undefined : readKeyBytes(file);
  const card = await cardFrom(options.card);
  const { pairing } = await withKeys(options, async (api, connection) => {
    const take = (keyPackage: Uint8Array): ReturnType<typeof api.acceptPairing> =>
      api.acceptPairing({ keyPackage, card, fingerprint });
    if (given !== undefined) return take(given);
    return receivePackage(connection, (await api.getCard()).node, timeout, take);
  });
  report(pairing, options);
}

export function definePairing(keys: Command): void {
  const showing =
    "Write this node's card: its public keys, signed. It is also card.jws in the data folder";
  subcommand(keys, 'card', showing, 'card --out station.card')
    .option(...OUT)
    .action(async (options: Options) => {
      const card = await withKeys(options, (api) => api.getCard({}, GENERATION_MS));
      note(`The fingerprint of ${card.node} is ${card.fingerprint}.`);
      emit(card.card, card, options);
    });

  const pairing =
    'Make secrets to share with another node. They go into this token and into a package that ' +
    "only the other's token can open. The two also take each other's certificates. Pair again to rotate";
  const examples = ['pair --card station.card --out station.keys', 'pair ipn:2.0 --send --at +1d'];
  const starting = 'when sending moves to them (default: now, or in an hour if a secret is in use)';
  withValidity(withChangeover(subcommand(keys, 'pair [node]', pairing, ...examples), starting))
    .option(...CARD)
    .option('--out <file>', 'write the package to a file')
    .option('--send', 'send the package as a bundle')
    .action(offer);

  const accepting =
    'Accept a key package from `caravan keys pair`. The first from a node needs its fingerprint or card';
  subcommand(
    keys,
    'accept [package]',
    accepting,
    'accept station.keys --card control.card',
    'accept --receive',
  )
    .addOption(new Option(...CARD).conflicts('fingerprint'))
    .option('--fingerprint <hex>', "the other node's fingerprint, as its operator gave it to you")
    .option('--receive', 'take the package from a bundle')
    .option(
      '--timeout <duration>',
      'how long to wait for that (default: 60s)',
      parsedBy(parseDurationMs),
    )
    .action(accept);
}
