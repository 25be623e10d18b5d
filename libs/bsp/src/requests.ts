import type { DialectName, Eid, NodeId } from '@caravan/bundle';
import type { KeySelector, NewContentKey } from '@caravan/crypto';
import type { Limits } from '@caravan/protection';

/** The hop over which a bundle has arrived. */
export interface Hop {
  readonly dialect?: DialectName | undefined;
  isLocal(eid: Eid): boolean;
  /**
   * The key for a BAB, or undefined if its source is not known or not trusted on this hop. The
   * source is the one that the BAB names, if any, and the key name is its key-information.
   */
  keyFor(source: NodeId | undefined, keyName: string | undefined): KeySelector | undefined;
  /** The forwarder, where the link or a previous-hop block tells. */
  readonly neighbour?: NodeId | undefined;
  readonly limits?: Limits | undefined;
}

export interface BabKey {
  readonly key: KeySelector;
  readonly destination?: Eid | undefined;
  /** Sent as key-information, to tell the next hop which key to use. */
  readonly keyName?: string | undefined;
  /** Whether the pair is left out if there is no such key, as for the old key of a rotation. */
  readonly optional?: boolean | undefined;
}

export interface BabRequest {
  readonly dialect?: DialectName | undefined;
  /** The forwarder. Without it the next hop has to tell from the link. */
  readonly source?: Eid | undefined;
  /** One pair of BABs for each. */
  readonly keys: readonly BabKey[];
}

interface EndToEndRequest {
  readonly dialect?: DialectName | undefined;
  /** Default: the bundle's source. */
  readonly source?: Eid | undefined;
  /** Whether `first` lies on the way to `second`, as far as policy knows (§3.3). */
  readonly precedes?: ((first: NodeId, second: NodeId) => boolean) | undefined;
}

export interface PibRequest extends EndToEndRequest {
  /** Default: the bundle's destination. */
  readonly destination?: Eid | undefined;
  readonly key: KeySelector;
}

export interface Recipient {
  /** Default: the bundle's destination. */
  readonly destination?: Eid | undefined;
  readonly key: KeySelector;
}

export interface PcbRequest extends EndToEndRequest {
  /** Any one of them can decrypt the payload. */
  readonly recipients: readonly Recipient[];
  readonly reuse?: NewContentKey['reuse'];
}

export interface EsbRequest extends Omit<EndToEndRequest, 'precedes'> {
  readonly recipient: Recipient;
  /** Default: every extension block that relays do not have to read. */
  readonly blockTypes?: readonly number[] | undefined;
  /** Whether each ESB tells the type of the block that it hides. */
  readonly showTypes?: boolean | undefined;
  readonly reuse?: NewContentKey['reuse'];
}
