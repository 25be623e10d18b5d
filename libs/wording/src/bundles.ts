import { Holding, type BundleEvent, type Protection } from '@caravan/contracts';
import { printable } from './printable.js';

/** Why a bundle is held, as JSON and `--holding` spell it. */
export const HOLDINGS = {
  forwarding: Holding.FORWARDING,
  delivery: Holding.DELIVERY,
  'no-route': Holding.NO_ROUTE,
  custody: Holding.CUSTODY,
  reassembly: Holding.REASSEMBLY,
  security: Holding.SECURITY,
  'set-aside': Holding.SET_ASIDE,
} as const;

export function holdingName(holding: Holding): string {
  return Object.entries(HOLDINGS).find(([, value]) => value === holding)?.[0] ?? 'unknown';
}

const WAITS_FOR: Readonly<Partial<Record<Holding, string>>> = {
  [Holding.FORWARDING]: 'the link to',
  [Holding.DELIVERY]: 'an application at',
  [Holding.NO_ROUTE]: 'a route',
  [Holding.CUSTODY]: 'a custody signal',
  [Holding.REASSEMBLY]: 'other fragments',
  [Holding.SECURITY]: 'the security service',
  [Holding.SET_ASIDE]: 'an operator (it made a service fail)',
};

/** Completes "waits for". */
export function describeWait({
  holding,
  waitsFor,
}: {
  holding: Holding;
  waitsFor: string;
}): string {
  const what = WAITS_FOR[holding] ?? 'something unknown';
  if (holding === Holding.FORWARDING || holding === Holding.DELIVERY) return `${what} ${waitsFor}`;
  return waitsFor === '' ? what : `${what} (${waitsFor})`;
}

export function describeProtection(
  protection: (Omit<Protection, 'signers'> & { readonly signers: readonly string[] }) | undefined,
): string {
  const { signers = [], encrypted, hopAuthenticated } = protection ?? {};
  const words = [
    signers.length > 0 ? `signed by ${signers.map(printable).join(' and ')}` : 'not signed',
    encrypted ? 'encrypted' : 'not encrypted',
    ...(hopAuthenticated ? ['last hop authenticated'] : []),
  ];
  return words.join(', ');
}

const PEER_WORD: Readonly<Record<string, string>> = {
  received: 'from',
  refused: 'from',
  forwarded: 'to',
  delivered: 'to',
  retransmitted: 'to',
  'custody-released': 'by',
  'custody-refused': 'by',
};

const ORIGINS = new Map([
  ['link', 'over a link'],
  ['application', 'from an application'],
  ['agent', 'from this node itself'],
]);

/** One line, safe for a terminal. */
export function describeEvent({ kind, peer, reason, detail, rule }: BundleEvent): string {
  const peerWord = Object.hasOwn(PEER_WORD, kind) ? PEER_WORD[kind] : 'at';
  let what = [kind.replace('-', ' '), peer && ` ${peerWord} ${peer}`, reason && `: ${reason}`].join(
    '',
  );
  if (kind === 'reported') what = `${peer} reports: ${reason}`;
  if (kind === 'received' && ORIGINS.has(reason))
    what = `received ${peer ? `from ${peer}` : ORIGINS.get(reason)}`;
  const notes = [detail, rule && `rule ${rule}`].filter(Boolean).join('; ');
  return printable(notes === '' ? what : `${what} (${notes})`);
}
