import type { Socket } from 'node:net';
import { messageOf } from '@caravan/platform';
import { SLOWEST_LINK_BYTES_PER_MS, type StreamSession } from '@caravan/tcpcl';
import type { Outlet } from './sender.js';

const TICK_MS = 500;
/** A sender waits when this much is unwritten. */
const SEND_BUFFER_BYTES = 1024 * 1024;
/** More than a sender ever leaves unwritten: the peer provokes replies and does not read them. */
const CLOGGED_BYTES = 16 * 1024 * 1024;
const MAX_HELD_REPLIES = 65_536;
/** How long the peer has to read the last bytes and close its side. */
const LINGER_MS = 2000;

export interface PipeOwner {
  /** Whether what has been read is still waiting to be dealt with. */
  congested(): boolean;
  /** Resolves with the socket to carry on with. Only a session that offered TLS asks. */
  upgrade(socket: Socket): Promise<Socket>;
  upgraded(): void;
  readonly stallMs: number;
}

/** Joins a session to its socket: reading with back-pressure, gathered writes, and the clock. */
export class Pipe implements Outlet {
  private readonly timer = setInterval(() => this.tick(), TICK_MS);
  /** Counts ticks, so that a process that was paused does not blame its peers for the gap. */
  private clockMs = 0;
  private blockedMs = 0;
  /** When anything at all was last received. */
  heardAtMs = performance.now();
  private unwritten = 0;
  private reading = true;
  private closing = false;
  private serviceDue = false;
  private onWritten: ((written: boolean) => void)[] = [];
  private onRoom: (() => void)[] = [];
  /** Resolves when the socket is closed. */
  readonly gone: Promise<void>;

  constructor(
    private socket: Socket,
    readonly session: StreamSession,
    private readonly owner: PipeOwner,
  ) {
    socket.setNoDelay(true);
    this.gone = new Promise((resolve) => socket.once('close', () => resolve()));
    this.listen();
  }

  /** Writes and looks at the back-pressure once the work in hand is done, so that writes are few. */
  readonly poke = (): void => {
    if (this.serviceDue) return;
    this.serviceDue = true;
    setImmediate(() => {
      this.serviceDue = false;
      this.flush();
      this.regulate();
    });
  };

  async drain(): Promise<void> {
    this.flush();
    while (this.unwritten > SEND_BUFFER_BYTES && !this.socket.destroyed) {
      await new Promise<void>((resolve) => this.onRoom.push(resolve));
    }
  }

  afterWrite(callback: (written: boolean) => void): void {
    this.onWritten.push(callback);
    this.poke();
  }

  /** Sends what is left and a FIN, but goes on reading. */
  halfClose(): void {
    this.flush();
    this.socket.end();
  }

  /** The session is over. What still arrives is read and dropped, or the close would be a reset. */
  close(): void {
    this.closing = true;
    clearInterval(this.timer);
    this.halfClose();
    this.socket.resume();
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS);
    void this.gone.then(() => clearTimeout(linger));
  }

  destroy(detail: string): void {
    this.socket.destroy();
    this.session.disconnected(detail);
    this.wakeSender();
  }

  private listen(): void {
    this.socket.on('data', this.received).on('end', this.ended);
    this.socket.on('error', (error) => this.destroy(messageOf(error)));
    this.socket.on('close', () => this.destroy('the connection was closed'));
  }

  private readonly received = (bytes: Buffer): void => {
    this.heardAtMs = performance.now();
    const handshake = this.session.receive(bytes);
    if (handshake) return this.startTls(handshake);
    this.regulate();
    this.poke();
  };

  private readonly ended = (): void => {
    this.session.inputEnded();
    this.poke();
  };

  private startTls(early: Uint8Array): void {
    const plain = this.socket;
    plain.off('data', this.received).off('end', this.ended).pause();
    if (early.length > 0) plain.unshift(early);
    this.flush();
    this.owner.upgrade(plain).then(
      (secure) => {
        if (this.closing) return void secure.destroy();
        this.socket = secure;
        this.listen();
        this.owner.upgraded();
        this.poke();
      },
      (error: unknown) => this.destroy(`TLS failed: ${messageOf(error)}`),
    );
  }

  private flush(): void {
    const { socket, onWritten } = this;
    const pieces = this.session.takeOutput();
    this.onWritten = [];
    if (!socket.writable) return onWritten.forEach((callback) => callback(false));
    const last = pieces.pop();
    if (last === undefined) return;
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, last.length);
    this.unwritten += bytes;
    socket.cork();
    for (const piece of pieces) socket.write(piece);
    socket.write(last, (error) => {
      this.unwritten -= bytes;
      this.blockedMs = 0;
      for (const callback of onWritten) callback(!error && !socket.destroyed);
      this.wakeSender();
      if (!this.reading) this.regulate();
    });
    socket.uncork();
  }

  private wakeSender(): void {
    for (const resolve of this.onRoom.splice(0)) resolve();
  }

  private regulate(): void {
    const clogged = this.unwritten > CLOGGED_BYTES || this.session.heldReplies > MAX_HELD_REPLIES;
    const reading = this.closing || !(clogged || this.owner.congested());
    if (reading === this.reading) return;
    this.reading = reading;
    if (reading) this.socket.resume();
    else this.socket.pause();
  }

  private tick(): void {
    this.session.tick((this.clockMs += TICK_MS), this.reading);
    this.blockedMs = this.unwritten > 0 ? this.blockedMs + TICK_MS : 0;
    const patienceMs = this.owner.stallMs + this.unwritten / SLOWEST_LINK_BYTES_PER_MS;
    if (this.blockedMs >= patienceMs) this.destroy('the peer has stopped reading');
    this.poke();
  }
}
