import { Liveness } from './liveness.js';
import { TcpclError, type EndReason, type Message, type Terminate } from './messages.js';
import { Negotiation, type Agreement, type TcpclOptions } from './negotiation.js';
import { Output } from './output.js';
import { MessageReader } from './reader.js';
import { Reception } from './reception.js';
import type { Closure, Departed, SessionEvents, StreamSession } from './stream-session.js';
import { Transmission } from './transmission.js';
import { writeReject, writeTerminateReply } from './v4.js';

const GREET_AFTER_MS = 2000;

interface Established {
  readonly agreement: Agreement;
  readonly reception: Reception;
  readonly transmission: Transmission;
}

/** A TCPCL session of version 3 (RFC 7242) or 4 (RFC 9174), from either side. */
export class TcpclSession implements StreamSession {
  private readonly out = new Output();
  private readonly liveness = new Liveness();
  private readonly negotiation: Negotiation;
  private readonly reader = new MessageReader({
    message: (message) => this.handle(message),
    data: (bytes, last) => this.established?.reception.data(bytes, last),
  });
  private established: Established | undefined;
  private wantsTls = false;
  private ending: (Closure & { readonly reason: EndReason; readonly atMs: number }) | undefined;
  /** The reason code of the peer's SESS_TERM. */
  private replyCode: number | undefined;
  private terminateSent = false;
  private terminateHeard = false;
  private inputOver = false;
  private closed = false;

  constructor(
    private readonly options: TcpclOptions,
    private readonly events: SessionEvents,
  ) {
    this.negotiation = new Negotiation(options, this.out);
  }

  get open(): boolean {
    return this.established !== undefined && this.ending === undefined && !this.closed;
  }

  get heldReplies(): number {
    return this.established?.reception.heldReplies ?? 0;
  }

  start(): void {
    this.negotiation.start();
  }

  /** The handshake that `receive` asked for has succeeded. */
  tlsEstablished(): void {
    this.wantsTls = false;
    this.negotiation.contactMade();
  }

  receive(bytes: Uint8Array): Uint8Array | undefined {
    if (this.closed || this.inputOver) return undefined;
    this.liveness.noteReceived(bytes.length);
    try {
      const rest = this.reader.push(bytes);
      if (this.wantsTls) return rest;
    } catch (error) {
      if (!(error instanceof TcpclError)) throw error;
      this.stopReading({ detail: error.message, fault: true });
    }
    this.closeIfDone();
    return undefined;
  }

  inputEnded(): void {
    this.stopReading({ detail: 'the peer closed the connection', fault: false });
  }

  disconnected(detail: string): void {
    this.close(this.ending ?? { detail, fault: false });
  }

  tick(nowMs: number, reading: boolean): void {
    if (this.closed) return;
    const { liveness, established, options } = this;
    const midTransfer = this.reader.midMessage || established?.reception.midTransfer === true;
    const elapsedMs = liveness.tick(nowMs, reading && !this.inputOver, midTransfer);
    if (established === undefined) {
      if (liveness.silentMs >= GREET_AFTER_MS && !midTransfer) this.negotiation.greetSilentPeer();
      if (liveness.ageMs < options.handshakeMs) return;
      return this.close({ detail: 'the peer did not open a session in time', fault: true });
    }
    const { agreement, transmission, reception } = established;
    const { keepaliveMs } = agreement;
    if (transmission.waiting) transmission.unansweredMs += elapsedMs;
    const patienceMs = options.stallMs + transmission.allowanceMs;
    if (keepaliveMs > 0 && liveness.silentMs >= 2 * keepaliveMs) {
      this.abort('idle-timeout', 'the peer has gone silent');
    } else if (liveness.stalledMs >= options.stallMs) {
      this.abort('idle-timeout', 'a transfer from the peer has stalled');
    } else if (transmission.unansweredMs >= patienceMs) {
      this.abort('idle-timeout', 'the peer has stopped acknowledging');
    } else if (this.ending && !midTransfer && transmission.idle && reception.heldReplies === 0) {
      if (liveness.ageMs - this.ending.atMs >= options.handshakeMs) this.close(this.ending);
    } else if (keepaliveMs > 0 && liveness.quietMs + elapsedMs >= keepaliveMs) {
      this.negotiation.wire.keepalive(this.out);
    }
  }

  beginTransfer(lengthBytes: number, departed: Departed): void {
    if (this.open) this.established?.transmission.begin(lengthBytes, departed);
    else departed('broken', 0);
  }

  write(bytes: Uint8Array): boolean {
    const wanted = this.established?.transmission.write(bytes) ?? false;
    this.closeIfDone();
    return wanted;
  }

  end(reason: EndReason, detail: string): void {
    if (this.established === undefined) return this.close({ detail, fault: false });
    this.beginEnding(reason, { detail, fault: false });
    if (this.negotiation.wire.version === 4) this.sendTerminate(reason);
    this.closeIfDone();
  }

  takeOutput(): Uint8Array[] {
    const pieces = this.out.take();
    if (pieces.length > 0) this.liveness.noteSent();
    return pieces;
  }

  private handle(message: Message): void {
    if (this.established === undefined) return this.negotiate(message);
    const { reception, transmission } = this.established;
    switch (message.type) {
      case 'segment':
        if (!reception.midTransfer) this.liveness.noteProgress();
        return reception.segment(message);
      case 'ack':
      case 'refuse':
        if (!transmission.answered(message)) this.reject(message);
        return;
      case 'terminate':
        return this.terminated(message);
      case 'keepalive':
      case 'length':
        return;
      case 'reject':
        throw new TcpclError(`the peer rejected a message of type ${message.header}`);
      case 'unknown':
        this.reject(message);
        throw new TcpclError(`the peer sent a message of unknown type ${message.header}`);
      default:
        return this.reject(message);
    }
  }

  private negotiate(message: Message): void {
    const step = this.negotiation.receive(message);
    if (step.next === 'closed') return this.close(step.closure);
    if (step.next === 'tls') {
      this.wantsTls = true;
      return this.reader.halt();
    }
    if (step.next !== 'established') return;
    const { agreement } = step;
    const { wire } = this.negotiation;
    const rules = { ...agreement, wire, maxBundleBytes: this.options.maxBundleBytes };
    this.established = {
      agreement,
      transmission: new Transmission(wire, this.out, agreement.segmentBytes, agreement.acks),
      reception: new Reception(rules, this.out, this.events, (unsendable) => {
        if (unsendable === undefined) this.closeIfDone();
        else this.abort('unknown', `this session cannot refuse a bundle (${unsendable})`);
      }),
    };
    this.events.established(agreement);
  }

  private reject(message: Message): void {
    if (this.negotiation.wire.version === 4) writeReject(this.out, message);
  }

  private terminated(message: Terminate): void {
    const closure = {
      detail: `the peer ended the session (${message.reason})`,
      fault: false,
      // HDTN sends a delay of 0, "never", at every orderly stop.
      reconnectMs: (message.reconnectSeconds ?? 0) * 1000,
    };
    this.terminateHeard = true;
    if (this.negotiation.wire.version === 3) return this.stopReading(closure);
    this.beginEnding(message.reason, closure);
    if (this.established) this.established.reception.refuseNew = true;
    // Some peers close as soon as they have the reply, so it waits behind the acknowledgements.
    this.replyCode = message.code;
  }

  private beginEnding(reason: EndReason, closure: Closure): void {
    this.ending ??= { ...closure, reason, atMs: this.liveness.ageMs };
  }

  private sendTerminate(reason: EndReason): void {
    if (this.terminateSent || this.closed) return;
    this.terminateSent = true;
    if (this.established) this.established.reception.refuseNew = true;
    if (this.replyCode === undefined) this.negotiation.wire.terminate(this.out, reason);
    else writeTerminateReply(this.out, this.replyCode);
  }

  /** Nothing more can be read, but the bundles that did arrive are still answered. */
  private stopReading(closure: Closure): void {
    if (this.established === undefined) return this.close(closure);
    this.beginEnding('unknown', closure);
    this.inputOver = true;
    this.reader.halt();
    this.established.transmission.breakAll();
    this.established.reception.abandon();
    this.closeIfDone();
  }

  private closeIfDone(): void {
    if (this.ending === undefined || this.established === undefined) return;
    const { reception, transmission } = this.established;
    if (reception.heldReplies > 0) return;
    if (this.replyCode !== undefined) this.sendTerminate(this.ending.reason);
    if (reception.midTransfer || !transmission.idle) return;
    const isV3 = this.negotiation.wire.version === 3;
    if (isV3) this.sendTerminate(this.ending.reason);
    if (isV3 || this.terminateHeard || this.inputOver) this.close(this.ending);
  }

  private abort(reason: EndReason, detail: string): void {
    this.sendTerminate(reason);
    this.close({ detail, fault: true });
  }

  private close(closure: Closure): void {
    if (this.closed) return;
    this.closed = true;
    this.reader.halt();
    this.established?.transmission.breakAll();
    this.established?.reception.abandon();
    this.events.closed(closure);
  }
}
