import { FORMAT_NAMES, type FormatName, type NodeId } from '@caravan/bundle';
import type { BundleBytes, LinkState } from '@caravan/contracts';
import type { Config, LinkUrl } from '@caravan/platform';
import type { Answer } from '@caravan/tcpcl';
import type { Pacer } from './outbound/pacer.js';

/** `broken` is a link that failed first, and `missing` a payload that is no longer stored. */
export type TransferResult = Answer | 'broken' | 'missing';

/** One bundle for a link to send. */
export interface Transfer {
  readonly bytes: BundleBytes;
  readonly sizeBytes: number;
  readonly bestEffort: boolean;
  /** Called once by the link, with the bytes that the next hop acknowledged. */
  readonly done: (result: TransferResult, ackedBytes: number) => void;
}

/** A way to a neighbour that is up. Every convergence layer offers its links to `Dispatch`. */
export interface Link {
  readonly neighbour: NodeId;
  readonly url: LinkUrl;
  readonly state: LinkState;
  /** Of a neighbour's links, the one with the lowest rank carries its bundles. */
  readonly rank: number;
  /** Whether a TLS certificate proved the neighbour. */
  readonly proven: boolean;
  readonly reliable: boolean;
  /** Whether the next hop keeps what it acknowledged of a broken transfer. */
  readonly reactive: boolean;
  readonly maxBundleBytes: number;
  /** The most that may be unanswered at once. */
  readonly window: { readonly bytes: number; readonly bundles: number };
  /** These will be sent next, so their first payload may be fetched. */
  expect?(transfers: readonly Transfer[]): void;
  /** Sends in order, and resolves when it is ready for more. It never rejects. */
  send(transfers: readonly Transfer[], pacer: Pacer): Promise<void>;
}

/** Names the traffic that one link at a time carries. */
export function laneOf(link: Link): string {
  return `${link.reliable ? 'reliable' : 'best-effort'} link to ${link.neighbour}`;
}

/** A configured link. */
export interface Peer {
  readonly neighbour: NodeId;
  readonly url: LinkUrl;
  readonly rank: number;
}

/** A configured link ranks by its place in `peers`, ahead of any connection that was accepted. */
export const ACCEPTED_RANK = 1_000_000;

export function tlsModeOf(url: LinkUrl, config: Config): 'require' | 'prefer' | 'off' {
  return url.options.tls ?? (url.scheme === 'tcpcl' && config.links.tls ? 'require' : 'off');
}

/** A listener's own limit replaces the node's. */
export function receiveLimitOf(listener: LinkUrl | undefined, config: Config): number {
  return listener?.options.maxBundleSize ?? config.links.maxBundleSize;
}

const DEFAULT_FORMATS = FORMAT_NAMES.filter((format) => format !== 'bp4');

/** bp4's cipher is not authenticated, so a link has to ask for that format. */
export function formatsOf(url: LinkUrl): readonly FormatName[] {
  return url.options.formats ?? DEFAULT_FORMATS;
}
