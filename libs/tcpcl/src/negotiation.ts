import type { EndReason, Message, SessionInit } from './messages.js';
import type { Output } from './output.js';
import type { Closure, SessionTimes, Terms } from './stream-session.js';
import { V3, writeContactV3 } from './v3.js';
import { V4, writeContactV4, writeInit } from './v4.js';
import type { Wire } from './wire.js';

export interface TcpclOptions extends SessionTimes {
  /** The version to dial with. None for the side that accepted the connection, which takes both. */
  readonly dial?: 3 | 4 | undefined;
  /** The ID to announce, given the peer's if that is known by then. */
  readonly nodeId: (peer: string) => string;
  readonly maxBundleBytes: number;
  /** The largest segment to send. */
  readonly segmentBytes: number;
  readonly tls: 'require' | 'prefer' | 'off';
  /** Offered in version 3. Version 4 cannot negotiate it, and takes this as agreed. */
  readonly reactive: boolean;
  /** Says why the node ID that the peer announced is not acceptable, if it is not. */
  readonly objection?: (nodeId: string) => string | undefined;
}

export interface Agreement extends Terms {
  readonly refusals: boolean;
  readonly keepaliveMs: number;
  readonly segmentBytes: number;
}

export type Step =
  | { readonly next: 'wait' | 'tls' }
  | { readonly next: 'established'; readonly agreement: Agreement }
  | { readonly next: 'closed'; readonly closure: Closure };

/** Smaller segments would spend more on headers than on data. */
const MIN_SEGMENT_MRU = 16;

/** Opens a session: RFC 9174 §4 and RFC 7242 §4. */
export class Negotiation {
  wire: Wire = V4;
  private readonly keepaliveSeconds: number;
  /** The version of the contact header that has been sent. */
  private offered: 3 | 4 | undefined;

  constructor(
    private readonly options: TcpclOptions,
    private readonly out: Output,
  ) {
    this.keepaliveSeconds = Math.min(0xffff, Math.ceil(options.keepaliveMs / 1000));
  }

  start(): void {
    if (this.options.dial !== undefined) this.sendContact(this.options.dial, '');
  }

  /** The caller has said nothing. Only in version 3 may it be waiting for this side to begin. */
  greetSilentPeer(): void {
    if (this.offered === undefined && this.options.tls !== 'require') this.sendContact(3, '');
  }

  /** The contact headers have been exchanged, and TLS is up if it was agreed. */
  contactMade(): void {
    if (this.options.dial !== undefined) this.sendInit('');
  }

  receive(message: Message): Step {
    const { tls, reactive, segmentBytes } = this.options;
    if (message.type === 'init') return this.initialise(message);
    if (message.type === 'terminate') {
      const detail = `the peer declined the session (${message.reason})`;
      return { next: 'closed', closure: { detail, fault: false } };
    }
    if (message.type !== 'contact' && message.type !== 'other-version') {
      return this.decline('contact-failure', `the peer sent ${message.type} before SESS_INIT`);
    }
    const mismatch = `the peer speaks TCPCL version ${message.version}`;
    if (this.offered === undefined) {
      const v3 = message.type === 'contact' && message.version === 3;
      this.sendContact(v3 ? 3 : 4, v3 ? message.nodeId : '');
    } else if (message.version !== this.offered) {
      const wantsVersion3 = message.version === 3;
      return { next: 'closed', closure: { detail: mismatch, fault: false, wantsVersion3 } };
    }
    if (message.type === 'other-version') return this.decline('version-mismatch', mismatch);
    if (message.version === 3) {
      if (tls === 'require') return this.decline('version-mismatch', `${mismatch}, without TLS`);
      return this.agree(message.keepaliveSeconds, {
        nodeId: message.nodeId,
        maxBundleBytes: Infinity,
        acks: message.acks,
        refusals: message.acks && message.refusals,
        reactive: message.acks && message.reactive && reactive,
        segmentBytes,
      });
    }
    if (message.canTls && tls !== 'off') return { next: 'tls' };
    if (tls === 'require') return this.decline('contact-failure', 'the peer does not offer TLS');
    this.contactMade();
    return { next: 'wait' };
  }

  private initialise(init: SessionInit): Step {
    if (init.badExtension) {
      return this.decline('contact-failure', 'the peer needs a session extension unknown here');
    }
    if (this.options.dial === undefined) this.sendInit(init.nodeId);
    // A peer that only sends may offer to receive nothing, and is then sent nothing.
    const receives = init.segmentMru >= MIN_SEGMENT_MRU;
    return this.agree(init.keepaliveSeconds, {
      nodeId: init.nodeId,
      maxBundleBytes: receives ? init.transferMru : 0,
      acks: true,
      refusals: true,
      reactive: this.options.reactive,
      segmentBytes: Math.max(MIN_SEGMENT_MRU, Math.min(this.options.segmentBytes, init.segmentMru)),
    });
  }

  private agree(peerSeconds: number, terms: Omit<Agreement, 'keepaliveMs'>): Step {
    const objection = this.options.objection?.(terms.nodeId);
    if (objection !== undefined) return this.decline('contact-failure', objection);
    const keepaliveMs = Math.min(peerSeconds, this.keepaliveSeconds) * 1000;
    return { next: 'established', agreement: { ...terms, keepaliveMs } };
  }

  private decline(reason: EndReason, detail: string): Step {
    this.wire.terminate(this.out, reason);
    return { next: 'closed', closure: { detail, fault: true } };
  }

  private sendContact(version: 3 | 4, peer: string): void {
    const { tls, reactive, nodeId } = this.options;
    const { keepaliveSeconds } = this;
    this.offered = version;
    this.wire = version === 3 ? V3 : V4;
    if (version === 4) writeContactV4(this.out, tls !== 'off');
    else writeContactV3(this.out, { reactive, keepaliveSeconds, nodeId: nodeId(peer) });
  }

  private sendInit(peer: string): void {
    const own = this.options.nodeId(peer);
    writeInit(this.out, {
      keepaliveSeconds: this.keepaliveSeconds,
      // Segments are streamed, so one may be as large as a bundle.
      segmentMru: this.options.maxBundleBytes,
      transferMru: this.options.maxBundleBytes,
      // RFC 9171 §4.2.5.1.1 ends the name of a dtn node with a slash.
      nodeId: /^dtn:\/\/[^/]+$/.test(own) ? `${own}/` : own,
    });
  }
}
