import type { LinkState } from '@caravan/contracts';
import { messageOf, pause, type Address } from '@caravan/platform';
import { urlOf } from '../board.js';
import type { Cla } from '../cla.js';
import type { Link, Peer } from '../link.js';
import type { Dispatch } from '../outbound/dispatch.js';
import { resolveHost } from './socket.js';

const RESOLVE_MS = 5000;
const RESOLVE_AFTER_FAILURE_MS = 1000;

/** A configured peer with no connection. Its link is up while its name resolves and it is in contact. */
export class DatagramPeer {
  readonly state: LinkState;
  address: Address | undefined;
  private failure = '';

  constructor(
    private readonly cla: Cla,
    private readonly peer: Peer,
  ) {
    const { scheme, host, port } = peer.url;
    this.state = cla.board.add(peer.neighbour, urlOf(scheme, host, port), 'connecting');
  }

  /** Says how the last datagram fared. */
  sent(error: Error | null): void {
    const failure = error === null ? '' : messageOf(error);
    if (failure === this.failure) return;
    this.failure = failure;
    this.show();
  }

  /** Offers the link for as long as the service runs, and looks the name up again and again. */
  async serve(
    dispatch: Dispatch,
    link: Pick<Link, 'reliable' | 'maxBundleBytes' | 'window' | 'send'>,
    family?: 4 | 6,
  ): Promise<void> {
    const { signal } = this.cla.context;
    const { url } = this.peer;
    const unwatch = this.cla.contacts.watch(() => this.show());
    let withdraw: (() => void) | undefined;
    while (!signal.aborted) {
      try {
        this.address = { host: await resolveHost(url.host, family), port: url.port };
        const { state } = this;
        if (withdraw === undefined) this.failure = '';
        withdraw ??= dispatch.offer({
          ...this.peer,
          ...link,
          state,
          proven: false,
          reactive: false,
        });
      } catch (error) {
        this.failure = messageOf(error);
        withdraw?.();
        withdraw = undefined;
      }
      this.show();
      await pause(withdraw ? RESOLVE_MS : RESOLVE_AFTER_FAILURE_MS, signal);
    }
    unwatch();
  }

  private show(): void {
    const { board, contacts } = this.cla;
    const { state } = this;
    const { neighbour } = this.peer;
    if (!contacts.inContact(neighbour)) board.set(state, 'closed', contacts.describeGap(neighbour));
    else if (this.failure !== '') board.set(state, 'down', this.failure);
    else if (this.address && state.state !== 'up') board.set(state, 'up');
  }
}
