import type { Bundle, FormatName } from '@caravan/bundle';
import type { Layout } from '../layout.js';
import { BP4 } from './bp4.js';
import { BP6 } from './bp6.js';
import { DRAFT00 } from './draft00.js';

const LAYOUTS: Partial<Record<FormatName, Layout>> = { bp6: BP6, 'bp7-draft00': DRAFT00, bp4: BP4 };

export function layoutOf({ format }: Bundle): Layout {
  const layout = LAYOUTS[format];
  if (layout === undefined)
    throw new TypeError(`${format} does not use the Bundle Security Protocol`);
  return layout;
}
