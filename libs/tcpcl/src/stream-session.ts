import type { EndReason, Refusal } from './messages.js';

/** What was agreed with the peer. */
export interface Terms {
  /** As the peer announced it. Empty if it did not. */
  readonly nodeId: string;
  readonly maxBundleBytes: number;
  /** Without acknowledgements, a bundle counts as sent once it is written. */
  readonly acks: boolean;
  /** Whether the acknowledged part of a broken transfer is kept, as a fragment. */
  readonly reactive: boolean;
}

export type Answer = 'accepted' | Refusal;

/** A bundle on its way in. Replies go out in the order of arrival, whenever they are given. */
export interface Arrival {
  answer(answer: Answer): void;
  /**
   * With reactive fragmentation an acknowledged segment is a promise, so none is acknowledged
   * until this says how many of the transfer's bytes are safe.
   */
  secure(lengthBytes: number): void;
}

/** The fate of a bundle on its way out. `broken` is a session that ended first. */
export type Departed = (result: Answer | 'broken', ackedBytes: number) => void;

export interface Closure {
  readonly detail: string;
  /** Whether the peer broke a rule or a limit. */
  readonly fault: boolean;
  readonly reconnectMs?: number | undefined;
  /** The peer answered version 4 with version 3. */
  readonly wantsVersion3?: boolean;
}

export interface SessionEvents {
  established(terms: Terms): void;
  transferStarted(arrival: Arrival): void;
  transferData(bytes: Uint8Array): void;
  /** All of it is here, and waits for an answer. */
  transferEnded(): void;
  /** The rest will not come. A transfer that the session itself refused has the reason. */
  transferBroken(refusal?: string): void;
  /** Send the output, then close the connection. */
  closed(closure: Closure): void;
}

export interface SessionTimes {
  readonly keepaliveMs: number;
  readonly handshakeMs: number;
  /** A message or transfer that makes no progress for this long ends the session. */
  readonly stallMs: number;
}

/** One connection of a convergence layer over TCP. It does no I/O and has no clock. */
export interface StreamSession {
  /** Whether a new bundle may be started. */
  readonly open: boolean;
  /** Replies that wait behind an unanswered transfer. Stop reading when there are many. */
  readonly heldReplies: number;
  start(): void;
  /** Returns the bytes that belong to a TLS handshake, if one is to start. */
  receive(bytes: Uint8Array): Uint8Array | undefined;
  /** The peer will send no more, but may still read. */
  inputEnded(): void;
  /** The connection is gone. */
  disconnected(detail: string): void;
  /** Call about once a second. While the input is not being read, silence is not the peer's fault. */
  tick(nowMs: number, reading: boolean): void;
  beginTransfer(lengthBytes: number, departed: Departed): void;
  /** Sends more of the bundle last begun. False if the rest of it is no longer wanted. */
  write(bytes: Uint8Array): boolean;
  /** Finishes the transfers under way, and closes. */
  end(reason: EndReason, detail: string): void;
  takeOutput(): Uint8Array[];
}
