import type { Block, Bundle, Data, DialectName } from '@caravan/bundle';
import type { PayloadRange } from '@caravan/protection';
import type { Dialect } from './dialects.js';
import type { Asb, BspKind, Contents, SecurityBlock } from './security-block.js';

export type BlockHeader = Omit<Block, 'data' | 'wire' | 'crcType'>;

/** What a PIB signs. */
export interface Signed {
  readonly bundle: Bundle;
  readonly current: Block;
  /** The current PIB, the security blocks under it and the payload, cut to the range. */
  readonly blocks: readonly (SecurityBlock | { readonly block: Block; readonly asb?: undefined })[];
  /** Present if a fragment was signed. */
  readonly range?: PayloadRange | undefined;
}

/** How one bundle format carries the security blocks. The engine is the same for all. */
export interface Layout {
  readonly suiteNames: Readonly<Partial<Record<BspKind, string>>>;
  /** AES-GCM as in RFC 6257 §4.3, or AES-CBC under derived keys as in draft 01 §4.3. */
  readonly cipher: 'aes-gcm' | 'aes-cbc';
  /** Whether a BAB has to name its forwarder. */
  readonly babNamesSource: boolean;
  dialect(name: DialectName | undefined): Dialect;
  read(block: Block, data: Uint8Array): Asb;
  /** The header's EID references are those of the block that this one encapsulates. */
  write(header: BlockHeader, contents: Contents): Block;
  mutableForm(signed: Signed, dialect: Dialect): Data[];
}
