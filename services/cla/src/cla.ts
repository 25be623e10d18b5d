import type { CustodyServiceDefinition, SecurityServiceDefinition } from '@caravan/contracts';
import type { Caller, PayloadRoom, ServiceContext } from '@caravan/platform';
import type { Board } from './board.js';
import type { Contacts } from './contacts.js';
import type { Renewals } from './renewals.js';
import type { Suspects } from './suspects.js';

/** What the links of one replica share. */
export interface Cla {
  readonly context: ServiceContext;
  readonly security: Caller<typeof SecurityServiceDefinition>;
  readonly custody: Caller<typeof CustodyServiceDefinition>;
  readonly contacts: Contacts;
  readonly renewals: Renewals;
  readonly room: PayloadRoom;
  readonly suspects: Suspects;
  readonly board: Board;
  /** Aborts some seconds after the context's signal, when the time for draining is up. */
  readonly deadline: AbortSignal;
  /** Work that has to finish before the service stops. */
  readonly track: (work: Promise<unknown>) => void;
  /** Bytes that all links together hold in memory for admission. */
  heldInboundBytes: number;
}
