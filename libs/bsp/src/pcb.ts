import { hasFlag, payloadBlock, withBlocks, withData, type Bundle } from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { carriedRange, refuse, refuseFor, type Secured } from '@caravan/protection';
import { distanceOf, encryptPieces, type EncryptedPiece, type Piece } from './ciphers.js';
import { encapsulate, replacingHeader } from './encapsulation.js';
import { layoutOf } from './layouts/index.js';
import { pathOverlap } from './paths.js';
import type { PcbRequest } from './requests.js';
import { BLOCK_TYPE, REPLICATE, SUITE } from './security-block.js';
import { nameOf, newCorrelator, newHeader, stackOf, topOfStack } from './stack.js';

/** RFC 6257 §4.3: encrypts the payload in place, and encapsulates the PIBs and PCBs already there. */
export async function addPcb(
  bundle: Bundle,
  request: PcbRequest,
  crypto: Crypto,
): Promise<Secured> {
  const { primary } = bundle;
  const { recipients } = request;
  if (recipients.length === 0) return refuse('pcb-no-key', 'no recipient was given for the PCB');
  for (const { destination } of recipients) {
    const overlap = pathOverlap(bundle, destination ?? primary.destination, request.precedes);
    if (overlap) return overlap;
  }
  const layout = layoutOf(bundle);
  const dialect = layout.dialect(request.dialect);
  // Draft 01 §4.3 and §3.6: a CH pads the payload, hides only PSHs and is sent only once.
  const isDraft01 = layout.cipher === 'aes-cbc';
  if (isDraft01 && primary.fragment) {
    return refuse(
      'security-on-fragment',
      'a CH lengthens the payload, so it cannot be added to a fragment',
    );
  }

  const payload = payloadBlock(bundle);
  const hidden = stackOf(bundle)
    .filter(({ kind }) => kind === 'pib' || (kind === 'pcb' && !isDraft01))
    .map(({ block }) => block);
  const top = bundle.blocks[0] ?? payload;
  const pieces = [payload, ...hidden].map((block): Piece => ({
    data: block === payload ? block.data : encapsulate(bundle, block),
    isPayload: block === payload,
    distance: recipients.length + distanceOf(bundle, top, block),
  }));
  const correlator = hidden.length > 0 ? newCorrelator(bundle) : undefined;
  const key = {
    wrapping: dialect.wrapping,
    recipients: recipients.map((r) => r.key),
    reuse: request.reuse,
  };
  const encrypted = await encryptPieces(bundle, { key, correlator }, pieces, crypto);
  if (!encrypted.ok) return refuseFor('pcb', encrypted);

  const [body, ...rest] = encrypted.pieces as [EncryptedPiece, ...EncryptedPiece[]];
  const blocks = bundle.blocks.map((block) =>
    block === payload ? withData(payload, body.ciphertext) : block,
  );
  const growing = { format: bundle.format, primary, blocks };
  for (const [index, original] of hidden.entries()) {
    const { parameters, result } = rest[index] ?? {};
    // Other fragments have a copy of a replicated block, under the same number.
    const isCopy = primary.fragment && hasFlag(original.flags, REPLICATE);
    const { number } = isCopy ? newHeader(growing, BLOCK_TYPE.pcb, 0) : original;
    const header = { ...replacingHeader(original, BLOCK_TYPE.pcb, 0), number };
    blocks[blocks.indexOf(original)] = layout.write(header, {
      suite: SUITE.pcb,
      correlator,
      parameters,
      result,
    });
  }
  for (const [index, { destination }] of recipients.entries()) {
    const first = layout.write(newHeader(growing, BLOCK_TYPE.pcb, isDraft01 ? 0 : REPLICATE), {
      suite: SUITE.pcb,
      source: nameOf(request.source, primary.source, dialect),
      destination: nameOf(destination, primary.destination, dialect),
      correlator,
      parameters: {
        ...encrypted.shared,
        ...body.parameters,
        keyInformation: encrypted.wrappedKeys.slice(index, index + 1),
        range: primary.fragment && carriedRange(bundle),
      },
      result: body.result,
    });
    blocks.splice(topOfStack(growing) + index, 0, first);
  }
  return { ok: true, bundle: withBlocks(bundle, blocks) };
}
