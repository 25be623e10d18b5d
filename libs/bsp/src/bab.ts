import {
  encodedLength,
  isNullEid,
  nodeOf,
  withBlocks,
  type Block,
  type Bundle,
  type Data,
} from '@caravan/bundle';
import type { Crypto, KeyId } from '@caravan/crypto';
import {
  DEFAULT_LIMITS,
  failure,
  passed,
  PAYLOAD_TYPE,
  refuse,
  refuseFor,
  type Check,
  type Failure,
  type Processed,
  type Refusal,
  type Secured,
} from '@caravan/protection';
import type { BlockHeader } from './layout.js';
import { layoutOf } from './layouts/index.js';
import { withRebuiltDictionary } from './rebuilt-dictionary.js';
import type { BabKey, BabRequest, Hop } from './requests.js';
import { BLOCK_TYPE, SUITE, type SecurityBlock } from './security-block.js';
import { nameOf, newHeader, readSecurityBlock, topOfStack } from './stack.js';
import { strictForm } from './strict-form.js';

const MAC_BYTES = 20;
const MAX_SDNV_BYTES = 10;
/** A longer dictionary can push the primary block's length into one more SDNV byte. */
const LENGTH_SLACK_BYTES = 1;
/** Each pair costs a pass over the whole bundle, before its sender is known. */
const MAX_BAB_PAIRS = 16;

interface BabPair {
  readonly first: SecurityBlock;
  readonly last: SecurityBlock | undefined;
}

const isBab = (block: Block): boolean => block.type === BLOCK_TYPE.bab;

export function withoutBabs(bundle: Bundle): Bundle {
  if (bundle.format === 'bp7' || !bundle.blocks.some(isBab)) return bundle;
  return withBlocks(
    bundle,
    bundle.blocks.filter((block) => !isBab(block)),
  );
}

/** A BAB that has no partner makes a pair without a `last`. */
function babPairs(bundle: Bundle): BabPair[] {
  const pairs: { first: SecurityBlock; last: SecurityBlock | undefined }[] = [];
  for (const block of bundle.blocks) {
    const bab = isBab(block) ? readSecurityBlock(bundle, block) : undefined;
    if (bab === undefined) continue;
    const correlator = bab.asb?.result && bab.asb.correlator;
    const open = pairs.find(
      ({ first, last }) => !last && !first.asb?.result && first.asb?.correlator === correlator,
    );
    if (open && correlator !== undefined) open.last = bab;
    else pairs.push({ first: bab, last: undefined });
  }
  return pairs;
}

async function checkPair(
  bundle: Bundle,
  { first, last }: BabPair,
  message: Data[],
  hop: Hop,
  crypto: Crypto,
): Promise<Check & { readonly unknownSource?: boolean }> {
  const { source: origin, destination } = bundle.primary;
  const named = first.asb?.source ?? hop.neighbour ?? origin;
  const operation = {
    kind: 'bab',
    suite: first.asb?.suite ?? 0,
    source: named,
    destination: first.asb?.destination ?? destination,
    target: { type: PAYLOAD_TYPE },
  } as const;
  const judge = (outcome: Failure | { ok: true; keyId: KeyId }): Check =>
    outcome.ok
      ? passed(operation, 'verified', outcome.keyId, true)
      : { ...operation, result: 'failed', cause: outcome.cause, detail: outcome.detail };

  if (first.asb === undefined) return judge(failure('malformed', first.problem ?? ''));
  if (first.asb.suite !== SUITE.bab) {
    return judge(failure('unsupported', `BAB ciphersuite ${first.asb.suite} is not known`));
  }
  const mac = last?.asb?.result?.signature;
  if (mac?.length !== MAC_BYTES || last?.asb?.suite !== SUITE.bab) {
    return judge(failure('malformed', 'a BAB has no partner with an HMAC-SHA1 result'));
  }
  const keyName = first.asb.parameters?.keyInformation?.[0];
  const key = hop.keyFor(
    isNullEid(named) ? undefined : nodeOf(named),
    keyName && Buffer.from(keyName).toString(),
  );
  if (key === undefined) {
    const detail = `${named} is not a known forwarder on this hop`;
    return { ...judge(failure('no-key', detail)), unknownSource: true };
  }
  return judge(await crypto.verifyMac({ key, hash: 'sha1', message, mac }));
}

/** RFC 6257 §3.6: one valid BAB is enough, and none travels further. */
export async function authenticateHop(
  bundle: Bundle,
  hop: Hop,
  crypto: Crypto,
): Promise<Processed> {
  const limit = Math.min(2 * MAX_BAB_PAIRS, (hop.limits ?? DEFAULT_LIMITS).securityBlocks);
  const count = bundle.blocks.filter(isBab).length;
  if (count === 0) return refuse('bab-missing', 'the bundle has no BAB');
  if (count > limit) return refuse('security-limit', `the bundle has more than ${limit} BABs`);
  const pairs = babPairs(bundle).filter(
    ({ first }) => first.asb?.destination === undefined || hop.isLocal(first.asb.destination),
  );
  if (pairs.length === 0) return refuse('bab-misdirected', 'every BAB is for another node');

  const message = strictForm(bundle, layoutOf(bundle).dialect(hop.dialect));
  const results = await Promise.all(
    pairs.map((pair) => checkPair(bundle, pair, message, hop, crypto)),
  );
  const verified = results.filter(({ result }) => result === 'verified');
  const checks = [...verified, ...results.filter(({ result }) => result !== 'verified')];
  if (verified.length > 0) return { ok: true, bundle: withoutBabs(bundle), checks };

  const worst = results.find(({ cause }) => cause === 'invalid') ?? results[0];
  const reason = worst?.unknownSource ? 'unknown-source' : (worst?.cause ?? 'invalid');
  return { ...refuse(`bab-${reason}`, worst?.detail ?? ''), checks };
}

/** The bundle with its pairs in place, and for each the bytes that its MAC will fill. */
function withPairs(bundle: Bundle, request: BabRequest): { bundle: Bundle; macs: Uint8Array[] } {
  const layout = layoutOf(bundle);
  const dialect = layout.dialect(request.dialect);
  const origin = bundle.primary.source;
  const source = layout.babNamesSource
    ? (request.source ?? nodeOf(origin))
    : nameOf(request.source, origin, dialect);
  const blocks = [...withoutBabs(bundle).blocks];
  const growing = { format: bundle.format, primary: bundle.primary, blocks };
  const header = (): BlockHeader => newHeader(growing, BLOCK_TYPE.bab, dialect.babFlags);

  const macs = request.keys.map(({ destination, keyName }, index) => {
    const suite = SUITE.bab;
    const correlator = index + 1;
    const parameters =
      keyName === undefined ? undefined : { keyInformation: [Buffer.from(keyName)] };
    blocks.splice(
      topOfStack(growing) + index,
      0,
      layout.write(header(), { suite, correlator, source, destination, parameters }),
    );
    const result = { signature: new Uint8Array(MAC_BYTES) };
    const last = layout.write(header(), { suite, correlator, result });
    blocks.push(last);
    return (last.data as Uint8Array).subarray(-MAC_BYTES);
  });
  return { bundle: dialect.rebuildsDictionary ? withRebuiltDictionary(growing) : growing, macs };
}

/** RFC 6257 §4.1. Every pair is in the bundle before any MAC is taken. */
export async function addBabs(
  bundle: Bundle,
  request: BabRequest,
  crypto: Crypto,
): Promise<Secured> {
  const { bundle: sealed, macs } = withPairs(bundle, request);
  const message = strictForm(sealed, layoutOf(bundle).dialect(request.dialect));
  const results = await Promise.all(
    request.keys.map(({ key }) => crypto.mac({ key, hash: 'sha1', message })),
  );

  const usable: BabKey[] = [];
  let refusal: Refusal = refuse('bab-no-key', 'no key was given for the BAB');
  for (const [index, key] of request.keys.entries()) {
    const result = results[index];
    if (result?.ok) {
      macs[index]?.set(result.mac);
      usable.push(key);
    } else if (result) {
      refusal = refuseFor('bab', result);
      if (!key.optional) return refusal;
    }
  }
  if (usable.length === 0) return refusal;
  if (usable.length < request.keys.length)
    return addBabs(bundle, { ...request, keys: usable }, crypto);
  return { ok: true, bundle: sealed };
}

/** What {@link addBabs} adds to the bundle, or at most to any fragment of it. */
export function babOverheadBytes(bundle: Bundle, request: BabRequest): number {
  const growth =
    encodedLength(withPairs(bundle, request).bundle) - encodedLength(withoutBabs(bundle));
  const numberBytes =
    bundle.format === 'bp7-draft00' ? 2 * request.keys.length * MAX_SDNV_BYTES : 0;
  return growth + numberBytes + LENGTH_SLACK_BYTES;
}
