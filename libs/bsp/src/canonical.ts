import type { Block, Bundle, Data, DialectName } from '@caravan/bundle';
import { extentOf } from './extent.js';
import { layoutOf } from './layouts/index.js';
import { mutableForm } from './pib.js';
import { readSecurityBlock } from './stack.js';
import { strictForm } from './strict-form.js';

/** What a BAB or PIB of the bundle authenticates, in parts. Undefined for any other block. */
export function canonicalForm(
  bundle: Bundle,
  block: Block,
  dialectName?: DialectName,
): Data[] | undefined {
  const dialect = layoutOf(bundle).dialect(dialectName);
  const entry = readSecurityBlock(bundle, block);
  if (entry?.kind === 'bab') return strictForm(bundle, dialect);
  if (entry?.kind !== 'pib') return undefined;
  const extent = extentOf(bundle, entry, dialect);
  return extent.ok ? mutableForm(bundle, entry, extent.range, dialect) : undefined;
}
