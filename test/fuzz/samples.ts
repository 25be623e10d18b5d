import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { addBcb, addBib } from '@caravan/bpsec';
import { addBabs, addEsb, addPcb, addPib } from '@caravan/bsp';
import {
  addExtension,
  type Bundle,
  createBundle,
  decodeBundle,
  type DialectName,
  encodeAdminRecord,
  encodeToBytes,
  type FormatName,
  fragmentAt,
  handlingOf,
  payloadOf,
  prepareForHop,
  subjectOf,
  withBlocks,
  withCustodian,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { cryptoFromFiles } from '@caravan/keys';
import { CAPTURES } from '../harness/index.js';

const PRODUCERS = ['ibr-dtn', 'dtn2', 'hdtn', 'ion'];
/** A longer sample has only more payload. */
const MAX_SAMPLE_BYTES = 4096;

/** The files under the capture folders whose paths match, in a fixed order. */
export function captured(pattern: RegExp, most = Infinity): { path: string; bytes: Buffer }[] {
  const paths = readdirSync(CAPTURES, { recursive: true, encoding: 'utf8' }).filter((path) =>
    pattern.test(path),
  );
  return paths
    .sort()
    .map((path) => ({ path, bytes: readFileSync(join(CAPTURES, path)) }))
    .filter(({ bytes }) => bytes.length <= most);
}

const capturedBundles = captured(/\/bundles\/./, MAX_SAMPLE_BYTES).map(({ path, bytes }) => ({
  path,
  bundle: decodeBundle(bytes),
}));

export const bytesOf = (bundle: Bundle): Buffer => Buffer.from(encodeToBytes(bundle));

/** With no CRC on its blocks, so that a change gets past the decoder. */
export function withoutBlockCrcs(bundle: Bundle): Bundle {
  return withBlocks(
    bundle,
    bundle.blocks.map((block) => ({ ...block, crcType: 'none' })),
  );
}

/** No peer speaks the draft formats, so their samples are captured bundles, said again. */
function translated(
  format: FormatName,
  { primary }: Bundle,
  payload: Uint8Array,
  administrative = false,
): Bundle {
  const { source, destination, reportTo, sequence } = primary;
  const hopLimit = format.startsWith('bp7') ? 9 : undefined;
  const fields = { source, destination, reportTo, sequence, hopLimit, payload };
  return createBundle({
    ...fields,
    format,
    createdAtMs: Date.UTC(2026, 11, 20),
    lifetimeMs: 1e9,
    handling: { administrative },
  });
}

function draftSamples(format: 'bp7-draft00' | 'bp4'): Bundle[] {
  const plain = capturedBundles.filter(({ path }) => /plain-(dtn|ipn)\.bundle/.test(path));
  return plain.flatMap(({ bundle: original }) => {
    const bundle = translated(format, original, payloadOf(original) as Uint8Array);
    const fragment = fragmentAt(bundle, 2, 5);
    if (format === 'bp4') return [bundle, fragment];
    const held = addExtension(withCustodian(bundle, original.primary.source), 'age', 1, 3);
    const common = { reason: 'no-route', subject: subjectOf(fragment) } as const;
    const records = [
      encodeAdminRecord(format, {
        ...common,
        kind: 'status-report',
        events: [{ kind: 'deleted' }],
      }),
      encodeAdminRecord(format, { ...common, kind: 'custody-signal', accepted: false }),
    ];
    return [
      bundle,
      fragment,
      prepareForHop(held, { localNode: original.primary.destination, dwellMs: 0 }),
      ...records.map((record) => translated(format, original, record, true)),
    ];
  });
}

export function bundlesOf(format: FormatName): Bundle[] {
  if (format === 'bp4' || format === 'bp7-draft00') return draftSamples(format);
  return capturedBundles.map(({ bundle }) => bundle).filter((bundle) => bundle.format === format);
}

export const recordsOf = (format: FormatName): Bundle[] =>
  bundlesOf(format).filter((bundle) => handlingOf(bundle).administrative);

export interface Secured {
  readonly name: string;
  readonly bundle: Bundle;
  readonly dialect: DialectName;
  readonly crypto: Crypto;
}

/** What no capture has: the `rfc` dialect, the draft formats, and wrapped BPSec keys. */
async function securedHere(rsa: Crypto, secrets: Crypto): Promise<Secured[]> {
  const { bundle: plain } = capturedBundles.find(
    ({ path }) => path === 'dtn2/bundles/plain-dtn.bundle',
  )!;
  const { source } = plain.primary;
  const recipient = { key: { name: 'bravo.enc' } };
  const steps = {
    bab: (bundle) => addBabs(bundle, { source, keys: [{ key: { name: 'hmac' } }] }, rsa),
    pib: (bundle) => addPib(bundle, { key: { name: 'alpha.sig' } }, rsa),
    pcb: (bundle) => addPcb(bundle, { recipients: [recipient] }, rsa),
    esb: (bundle) => addEsb(bundle, { recipient }, rsa),
    bib: (bundle) => addBib(bundle, { source, key: { name: 'aes256' }, wrap: true }, secrets),
    bcb: (bundle) => addBcb(bundle, { source, key: { name: 'aes128' }, wrap: true }, secrets),
  };
  const recipes = {
    bp6: ['bab', 'pib', 'pcb', 'pib pcb esb', 'pcb pib'],
    'bp7-draft00': ['bab', 'pib', 'pcb', 'pib pcb esb'],
    // Draft 01's CH is not authenticated, so it stands only under a PSH.
    bp4: ['bab', 'pib', 'pib pcb'],
    bp7: ['bib', 'bcb', 'bib bcb'],
  };
  const secured: Secured[] = [];
  for (const [format, list] of Object.entries(recipes) as [FormatName, string[]][]) {
    for (const recipe of list) {
      let bundle = translated(format, plain, payloadOf(plain) as Uint8Array);
      const number = format.startsWith('bp7') ? 20 : undefined;
      const extension = {
        type: 200,
        number,
        flags: 0,
        crcType: 'none',
        data: Buffer.from('private'),
      } as const;
      bundle = withBlocks(bundle, [extension, ...bundle.blocks]);
      for (const step of recipe.split(' ')) {
        const result = await steps[step](bundle);
        if (!result.ok) throw new Error(`${format}, ${recipe}: ${result.detail}`);
        bundle = result.bundle;
      }
      secured.push({
        name: `${format}, ${recipe}`,
        bundle,
        dialect: 'rfc',
        crypto: format === 'bp7' ? secrets : rsa,
      });
    }
  }
  return secured;
}

let secured: Promise<Secured[]> | undefined;

/** Every bundle with security blocks, and the keys to it. Not all of them verify. */
export function securedSamples(): Promise<Secured[]> {
  return (secured ??= (async () => {
    const keys: Record<string, Crypto> = {};
    for (const name of PRODUCERS)
      keys[name] = await cryptoFromFiles([join(CAPTURES, name, 'keys.jwks')]);
    const fromPeers = capturedBundles
      .filter(({ path }) => /\/(type3-|bab|pib|pcb|esb)|-secured/.test(path))
      .map(({ path, bundle }) => {
        const producer = path.split('/')[0]!;
        const dialect = bundle.format === 'bp6' ? (producer as DialectName) : 'rfc';
        return { name: path, bundle, dialect, crypto: keys[producer]! };
      });
    const all = [...fromPeers, ...(await securedHere(keys.dtn2!, keys.hdtn!))];
    return all.map((sample) => ({ ...sample, bundle: withoutBlockCrcs(sample.bundle) }));
  })());
}
