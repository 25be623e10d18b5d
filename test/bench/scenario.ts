import type { Eid } from '@caravan/bundle';

export const SOURCE_NODE = 1;
export const RELAY_NODE = 10;
const FIRST_SINK_NODE = 100;

export const sinkNode = (index: number): number => FIRST_SINK_NODE + index;
export const endpoint = (node: number, service = 0): Eid => `ipn:${node}.${service}` as Eid;

/** What the relay adds. With `bab` it also checks the source's. */
export type Security = 'none' | 'bpsec' | 'bpsec-wrapped' | 'bab' | 'pib' | 'pcb';

/** What is sent, how, and what the relay does to it. It is the same for every relay. */
export interface Scenario {
  /**
   * `flow` keeps the window full. `stored` sends `count` bundles while the next link is closed, and
   * then opens it. `idle` sends one at a time. `send` and `receive` have an application at one end.
   */
  readonly pattern: 'flow' | 'stored' | 'idle' | 'send' | 'receive';
  readonly format: 'bp6' | 'bp7';
  readonly tcpcl: 3 | 4;
  readonly payloadBytes: number;
  readonly security: Security;
  readonly custody: boolean;
  /** The most bundles between source and sink. */
  readonly window: number;
  readonly count: number;
  /** Next hops, which get the bundles in turn. */
  readonly neighbours: number;
  /** Policy rules about other nodes, ahead of the one that applies. */
  readonly rules: number;
}

/** With a longer pipeline, HDTN overruns its own queues and loses bundles. */
const MAX_LINK_WINDOW = 2048;

/** The most that a relay may leave unacknowledged. HDTN gives stored bundles only half of it. */
export const linkWindow = ({ window }: Scenario): number => Math.min(2 * window, MAX_LINK_WINDOW);
