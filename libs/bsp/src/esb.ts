import {
  blockKind,
  blockType,
  payloadBlock,
  type Block,
  type BlockKind,
  type Bundle,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { refuse, refuseFor, type Secured } from '@caravan/protection';
import { encryptPieces } from './ciphers.js';
import { masked } from './bytes.js';
import { encapsulate, replacingHeader } from './encapsulation.js';
import { layoutOf } from './layouts/index.js';
import type { EsbRequest } from './requests.js';
import { NOT_EXTENSIONS, REPLICATE, SUITE } from './security-block.js';
import { nameOf, newCorrelator, replaceBlocks } from './stack.js';

const UNREAD_BY_RELAYS: readonly BlockKind[] = ['unknown', 'metadata', 'flow-label'];

/** Blocks share a key only if fragmentation keeps them together, so that each finds its first ESB. */
function setsOf(bundle: Bundle, targets: readonly Block[]): Block[][] {
  const payloadAt = bundle.blocks.indexOf(payloadBlock(bundle));
  const sets = new Map<string, Block[]>();
  for (const block of targets) {
    const side = bundle.blocks.indexOf(block) < payloadAt ? 'before' : 'after';
    const fate = `${side} ${masked(block.flags, REPLICATE)}`;
    sets.set(fate, [...(sets.get(fate) ?? []), block]);
  }
  return [...sets.values()];
}

async function encryptSet(
  bundle: Bundle,
  set: readonly Block[],
  request: EsbRequest & { esbType: number },
  crypto: Crypto,
): Promise<Secured> {
  const layout = layoutOf(bundle);
  const dialect = layout.dialect(request.dialect);
  const { recipient, reuse } = request;
  const correlator = set.length > 1 ? newCorrelator(bundle) : undefined;
  const key = { wrapping: dialect.wrapping, recipients: [recipient.key], reuse };
  const pieces = set.map((block) => ({
    data: encapsulate(bundle, block),
    isPayload: false,
    distance: 0,
  }));
  const encrypted = await encryptPieces(bundle, { key, correlator }, pieces, crypto);
  if (!encrypted.ok) return refuseFor('esb', encrypted);

  const changes = new Map<Block, Block>();
  for (const [index, original] of set.entries()) {
    const piece = encrypted.pieces[index];
    const parameters = {
      ...piece?.parameters,
      blockType: request.showTypes ? original.type : undefined,
    };
    const follower = { suite: SUITE.esb, correlator, parameters, result: piece?.result };
    const first = {
      ...follower,
      source: nameOf(request.source, bundle.primary.source, dialect),
      destination: nameOf(recipient.destination, bundle.primary.destination, dialect),
      parameters: { ...parameters, ...encrypted.shared, keyInformation: encrypted.wrappedKeys },
    };
    const header = replacingHeader(original, request.esbType, masked(original.flags, REPLICATE));
    changes.set(original, layout.write(header, index === 0 ? first : follower));
  }
  return { ok: true, bundle: replaceBlocks(bundle, changes) };
}

/** RFC 6257 §4.4: replaces extension blocks by ESBs. A bundle that has none is returned as it is. */
export async function addEsb(
  bundle: Bundle,
  request: EsbRequest,
  crypto: Crypto,
): Promise<Secured> {
  const layout = layoutOf(bundle);
  const esbType = blockType(bundle.format, 'esb');
  if (esbType === undefined) return refuse('esb-unsupported', `${bundle.format} has no ESB`);
  const forbidden = request.blockTypes?.find((type) => NOT_EXTENSIONS.includes(type));
  if (forbidden !== undefined) {
    return refuse(
      'security-conflict',
      `an ESB cannot hide a block of type ${forbidden} (RFC 6257 §2.5)`,
    );
  }
  const targets = bundle.blocks.filter(
    ({ type }) =>
      request.blockTypes?.includes(type) ??
      UNREAD_BY_RELAYS.includes(blockKind(bundle.format, type)),
  );
  const { correlatesEsbs } = layout.dialect(request.dialect);

  let secured: Secured = { ok: true, bundle };
  for (const set of correlatesEsbs ? setsOf(bundle, targets) : targets.map((block) => [block])) {
    secured = await encryptSet(secured.bundle, set, { ...request, esbType }, crypto);
    if (!secured.ok) break;
  }
  return secured;
}
