import { describeBpsec } from '@caravan/bpsec';
import { describeBsp } from '@caravan/bsp';
import { blockKind, decodeBundle, type BundleBytes } from '@caravan/bundle';

export interface BlockSummary {
  readonly type: number;
  readonly kind: string;
  readonly lengthBytes: number;
  /** For a security block: its suite and what it protects. */
  readonly security?: string | undefined;
}

/** The blocks of a held bundle, which a node shows without the payload. */
export function summariseBlocks(bytes: BundleBytes | undefined): BlockSummary[] {
  if (bytes === undefined) return [];
  const bundle = decodeBundle(bytes);
  const described = bundle.format === 'bp7' ? describeBpsec(bundle) : describeBsp(bundle);
  return bundle.blocks.map(({ type, data }, at) => {
    const found = described.find(({ index }) => index === at);
    const security = found && [found.suite, found.summary].filter(Boolean).join(': ');
    return { type, kind: blockKind(bundle.format, type), lengthBytes: data.length, security };
  });
}
